/** A correct broker needs two or three for a request: an inclusion, a receipt, and perhaps a late one. */
const CHECKS_PER_ATTEMPT = 8;

/** How many signatures each broker may still make this client check or make. Only asking it anew gives it more. */
export class CheckBudget {
  private readonly left = new Map<number, number>();

  renew(broker: number): void {
    this.left.set(broker, CHECKS_PER_ATTEMPT);
  }

  take(broker: number): boolean {
    const left = this.left.get(broker) ?? 0;
    if (left > 0) this.left.set(broker, left - 1);
    return left > 0;
  }
}
