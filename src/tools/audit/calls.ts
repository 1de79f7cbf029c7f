// The requests in a log, counted for each token. A repeated request takes no more memory.

import { type AuditLine, isCall } from "./lines.js";

export interface Call {
  readonly method: string;
  readonly path: string;
  readonly batch?: true | undefined;
  readonly sla?: string | undefined;
  readonly status?: number | undefined;
  /** The cause, if the gateway refused it. */
  readonly refused?: string | undefined;
  readonly count: number;
}

export class Calls {
  /** By token id, then by the call as JSON. A call with a password or an API key has no token id. */
  readonly #counts = new Map<string | undefined, Map<string, number>>();

  add(line: AuditLine): void {
    if (!isCall(line)) return;
    const { event, what, tokenId, method, path, batch, sla, status } = line;
    const refused = event === "refused" ? what : undefined;
    const counts = this.#counts.get(tokenId) ?? new Map<string, number>();
    this.#counts.set(tokenId, counts);
    const call = JSON.stringify({
      method,
      path,
      batch,
      sla: sla ?? undefined,
      status: status ?? undefined,
      refused,
    });
    counts.set(call, (counts.get(call) ?? 0) + 1);
  }

  get isEmpty(): boolean {
    return this.#counts.size === 0;
  }

  has(tokenId: string): boolean {
    return this.#counts.has(tokenId);
  }

  /** In the order in which they first appear. */
  of(tokenId: string | undefined): Call[] {
    return Array.from(this.#counts.get(tokenId) ?? [], ([call, count]) => ({ ...JSON.parse(call), count }));
  }
}
