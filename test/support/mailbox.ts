/** What has arrived on a connection, to be taken in order. */
export class Mailbox<Item> {
  readonly all: Item[] = [];
  private taken = 0;
  private ended = false;
  private wake?: () => void;

  put(item: Item) {
    this.all.push(item);
    this.wake?.();
  }

  end() {
    this.ended = true;
    this.wake?.();
  }

  get unread() {
    return this.all.slice(this.taken);
  }

  async next(timeoutMs = 20_000): Promise<Item> {
    if (this.unread.length === 0 && !this.ended) {
      await new Promise<void>((resolve) => {
        const timer = setTimeout(resolve, timeoutMs);
        this.wake = () => (clearTimeout(timer), resolve());
      });
    }
    if (this.unread.length > 0) return this.all[this.taken++]!;
    throw new Error(
      `${this.ended ? 'The connection closed' : 'Nothing came'} after: ${JSON.stringify(this.all.slice(-2)).slice(0, 600)}`,
    );
  }
}
