import type * as native from '../../protocol/pair-hasher.js';
import { referencePairHasher } from '../../protocol/reference-hasher.js';

export const choosePairHasher: typeof native.choosePairHasher = () => referencePairHasher;
