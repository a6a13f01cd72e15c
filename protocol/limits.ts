const KiB = 1024;
const MiB = 1024 * KiB;

/** Every limit that a user or a peer can meet. docs/limits.md lists them. */
export const LIMITS = {
  messageBytes: 64 * KiB,
  burstMessages: 1024,
  /** Room for the largest message and its length. */
  burstBytes: 64 * KiB + 4,
  queuedMessagesPerClient: 65_536,
  queuedBytesPerClient: 64 * MiB,

  batchEntries: 65_536,
  /** Holds 65,536 stragglers of 128 B, or about 30,000 distilled messages of 512 B. */
  batchBytes: 15 * MiB,
  signUpsPerBatch: 512,
  clients: 2 ** 32 - 1,
  servers: 256,

  /** One message between servers and brokers. */
  frameBytes: 16 * MiB,
  /** One message between a client and a broker, reassembled. */
  clientMessageBytes: 68 * KiB,
  /** One payload of the ordering layer. */
  orderedPayloadBytes: 64 * KiB,

  mailboxMessages: 16_384,
  mailboxMessagesPerSender: 256,
} as const;
