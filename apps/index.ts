import '../protocol/platform.js';

export type { MoneySettings } from './accounts.js';
export { auction, encodeBid, encodeTake } from './auction.js';
export { encodePayment, payments } from './payments.js';
export { encodePaint, pixelWar } from './pixel-war.js';
export { type OperationOutcome, outcomeOf } from './outcome.js';
