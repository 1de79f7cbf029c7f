// Finds out whether a job was revoked, so that renewing does not bring it back.
//
// Revoking any one of its recent tokens counts, since whoever stops a job may have read the id just before a renewal.

import * as z from "zod";
import type { Issued } from "../../client/index.js";
import type { TokenState } from "../../contract/token-state.js";
import { ask } from "../../tools/calls.js";
import { unlessRefused } from "../../tools/refusals.js";
import { CLOCK_SKEW, type JobTokens } from "./job-tokens.js";

const stateAnswer = z.object({ state: z.enum(["live", "revoked", "expired", "unknown"]) });
const introspectionAnswer = z.object({ active: z.boolean() });

/** Why a job gets no further token. */
export type Stop = "revoked" | "unknown";

export class RevocationWatch {
  readonly #tokens: JobTokens;
  /** Newest first. */
  #watched: Issued[] = [];

  constructor(tokens: JobTokens) {
    this.#tokens = tokens;
  }

  add(issued: Issued): void {
    this.#watched.unshift(issued);
  }

  /** Undefined only if the server vouches that the job was not revoked. Throws if it gives no answer. */
  async reasonToStop(): Promise<Stop | undefined> {
    const states: TokenState[] = [];
    for (const issued of this.#watched) states.push(await this.#stateOf(issued));
    if (states.includes("revoked")) return "revoked";
    // Even the newest token is not live, as after a suspension or an outage. So any "unknown" may hide a revocation.
    if (states[0] !== "live") return states.includes("unknown") ? "unknown" : undefined;
    this.#watched = this.#watched.filter(
      ({ expiresAtTime }, index) =>
        states[index] === "live" || this.#tokens.secondsUntil(expiresAtTime) > -CLOCK_SKEW,
    );
    return undefined;
  }

  async #stateOf(issued: Issued): Promise<TokenState> {
    const { token } = issued;
    const request = ask(this.#tokens.holderOf(token), stateAnswer, "POST", "/token-state", { token });
    return (await unlessRefused(request, 404))?.state ?? this.#stateAtOlderServer(issued);
  }

  /** A server without /token-state only shows whether a token works, so an expired one is "unknown". */
  async #stateAtOlderServer({ token, expiresAtTime }: Issued): Promise<TokenState> {
    const works = await (isSigned(token) ? this.#isActive(token) : this.#isAccepted(token));
    if (works) return "live";
    return works === false && this.#tokens.secondsUntil(expiresAtTime) > 1 ? "revoked" : "unknown";
  }

  async #isAccepted(token: string): Promise<boolean> {
    return (await unlessRefused(this.#tokens.holderOf(token).whoami(), 401)) !== undefined;
  }

  /** Undefined if the parent may not introspect the token, as a workload may not. */
  async #isActive(token: string): Promise<boolean | undefined> {
    const form = new URLSearchParams({ token });
    const request = ask(this.#tokens.parent, introspectionAnswer, "POST", "/oauth/introspect", form);
    return (await unlessRefused(request, 403))?.active;
  }
}

/** A signed token has three parts, and a sealed one five. */
function isSigned(token: string): boolean {
  return token.split(".").length === 3;
}
