interface Entry<Request, Answer> {
  request: Request;
  resolve(answer: Answer): void;
  reject(error: Error): void;
}

/** What has been sent and not yet confirmed, in the order of sending, so that it can be sent again after a reconnect. */
export class Unconfirmed<Request, Answer> {
  private readonly entries = new Map<string, Entry<Request, Answer>>();

  constructor(private readonly limit: number) {}

  has(id: string): boolean {
    return this.entries.has(id);
  }

  /** Throws at the limit, rather than let memory grow while the hub is away. */
  add(id: string, request: Request): Promise<Answer> {
    if (this.entries.has(id)) throw new Error(`A message with the id ${id} is under way already.`);
    if (this.entries.size >= this.limit)
      throw new Error(`${this.limit} messages are unconfirmed. Await some before sending more.`);
    return new Promise((resolve, reject) => this.entries.set(id, { request, resolve, reject }));
  }

  requests(): Request[] {
    return [...this.entries.values()].map(({ request }) => request);
  }

  resolve(id: string, answer: Answer): void {
    this.entries.get(id)?.resolve(answer);
    this.entries.delete(id);
  }

  reject(id: string, error: Error): void {
    this.entries.get(id)?.reject(error);
    this.entries.delete(id);
  }

  rejectAll(error: Error): void {
    for (const id of this.entries.keys()) this.reject(id, error);
  }
}
