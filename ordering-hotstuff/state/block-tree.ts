import type { Context } from '../../actors/ordering/context.js';
import type { OrderingPorts } from '../../actors/ordering/port.js';
import { keyOf } from '../../actors/ordering/support/payloads.js';
import { stored } from '../../actors/ordering/support/stored.js';
import { hex } from '../../protocol/bytes.js';
import { record } from '../../protocol/codec.js';
import { load, numberedKey } from '../../storage/store.js';
import { type Block, blockFields, type Header, MAX_UNCOMMITTED_BLOCKS, type Qc } from '../messages.js';
import { type BlockId, hashOf, tipOf } from '../support/blocks.js';

const PREFIX = 'ordering/hotstuff/block/';
const format = stored(record(blockFields));
const ALL_KEYS = 2 ** 31 - 1;

export interface Link {
  readonly header: Header;
  readonly hash: Buffer;
  readonly payloadKeys: readonly string[];
}

/** The blocks from the end of the log up to a certified one, lowest first; or the highest that is missing. */
export type Branch = { readonly links: Link[] } | { readonly links?: undefined; readonly missing?: BlockId };

const storeKey = ({ height, hash }: BlockId): string => `${numberedKey(PREFIX, height)}/${hex(hash)}`;

/** The tree to read, and of the ways to change it only those named. */
export type Tree<Changes extends keyof BlockTree = never> = Pick<
  BlockTree,
  'hasRoomAt' | 'get' | 'branchTo' | Changes
>;

/** The uncommitted blocks that this server voted for or fetched. Their payloads stay in the store. */
export class BlockTree {
  private readonly links = new Map<string, Link>();

  constructor(private readonly context: Pick<OrderingPorts, 'store'> & Pick<Context, 'log'>) {
    for (const key of context.store.keys(PREFIX, ALL_KEYS)) this.link(load(context.store, key, format)!);
  }

  hasRoomAt(height: number): boolean {
    const { last } = this.context.log;
    return height > last && height <= last + MAX_UNCOMMITTED_BLOCKS;
  }

  add(block: Block): void {
    this.context.store.put(this.link(block), format.encode(block));
  }

  get(id: BlockId): Block | undefined {
    return load(this.context.store, storeKey(id), format);
  }

  branchTo(qc: Qc): Branch {
    const { last } = this.context.log;
    const tip = tipOf(qc);
    if (tip.height === last) return { links: [] };
    if (!this.hasRoomAt(tip.height)) return {};
    const links: Link[] = [];
    for (let id = tip; id.height > last;) {
      const link = this.links.get(storeKey(id));
      if (!link) return { missing: id };
      links.push(link);
      id = { height: id.height - 1, hash: link.header.parent };
    }
    return { links: links.reverse() };
  }

  /** Drops the blocks at heights that are decided. */
  prune(): void {
    for (const [key, { header }] of this.links) {
      if (header.height > this.context.log.last) continue;
      this.links.delete(key);
      this.context.store.remove(key);
    }
  }

  private link({ header, payloads }: Block): string {
    const hash = hashOf(header);
    const key = storeKey({ height: header.height, hash });
    this.links.set(key, { header, hash, payloadKeys: payloads.map(keyOf) });
    return key;
  }
}
