import type { Clock } from '../../protocol/clock.js';

const SLOT_MS = 10;

export interface Timed {
  /** Belongs to the wheel; Infinity when no alarm is set. */
  alarmSlot: number;
  onAlarm(nowMs: number): void;
}

/** Any number of alarms on one timer. None is ever cancelled: its owner checks whether anything is due. */
export class TimerWheel {
  private readonly slots = new Map<number, Timed[]>();
  private armedSlot = Infinity;
  private disarm?: () => void;

  constructor(
    private readonly clock: Clock,
    private readonly afterAlarms: () => void,
  ) {}

  /** Keeps the earlier of this alarm and the one already set. */
  set(item: Timed, atMs: number): void {
    const slot = Math.ceil(atMs / SLOT_MS);
    if (slot >= item.alarmSlot) return;
    item.alarmSlot = slot;
    const items = this.slots.get(slot);
    if (items) items.push(item);
    else this.slots.set(slot, [item]);
    if (slot < this.armedSlot) this.arm(slot);
  }

  close(): void {
    this.disarm?.();
    this.slots.clear();
    this.armedSlot = -Infinity;
  }

  private arm(slot: number): void {
    this.disarm?.();
    this.armedSlot = slot;
    this.disarm = this.clock.after(Math.max(0, Math.ceil(slot * SLOT_MS - this.clock.now())), () =>
      this.ring(),
    );
  }

  private ring(): void {
    // Node's timers can fire a fraction of a millisecond early.
    const nowMs = Math.max(this.clock.now(), this.armedSlot * SLOT_MS);
    const due = [...this.slots.keys()].filter((slot) => slot * SLOT_MS <= nowMs).sort((a, b) => a - b);
    for (const slot of due) {
      const items = this.slots.get(slot) ?? [];
      this.slots.delete(slot);
      for (const item of items) {
        if (item.alarmSlot !== slot) continue;
        item.alarmSlot = Infinity;
        item.onAlarm(nowMs);
      }
    }
    if (this.armedSlot === -Infinity) return;
    this.armedSlot = Infinity;
    if (this.slots.size > 0) this.arm(Math.min(...this.slots.keys()));
    this.afterAlarms();
  }
}
