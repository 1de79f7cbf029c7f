import type { CredentialHeaders } from "../contract/credentials.js";
import type { RequestHead } from "../contract/incoming.js";

export type BodySource =
  | {
      readonly node: object;
      /** What an earlier middleware has made of the body. */
      readonly parsedBody: unknown;
    }
  | {
      readonly fetch: Request;
      /** Hono keeps a body that an earlier middleware has read. */
      readonly hono: HonoBody | undefined;
    };

export interface HonoBody {
  blob(): Promise<Blob>;
  bodyCache: object;
}

/** One request at one guard, whatever the framework. */
export interface Visit extends RequestHead {
  readonly method: string;
  /** The path and query that the framework routes on, before any decoding. */
  readonly target: string;
  /** Where a protocol finds the body. */
  source(): BodySource;
  /** The objects that stand for this request, by which another guard knows it again. */
  identities(): readonly object[];
  /** Lets `work` finish even if the client goes away, where a runtime would cancel it. */
  keepAlive(work: Promise<unknown>): void;
}

/** What a checker needs of a visit. */
export type CheckedVisit = Pick<Visit, "identities" | "keepAlive">;

/** The token of which each request has spent a use. All guards share this, so a request that meets two spends one. */
const spent = new WeakMap<object, string | undefined>();

/** A middleware may put in other credentials between two guards, and no use of those has been spent. */
export function hasSpent(visit: CheckedVisit, { apiToken, authorization }: CredentialHeaders): boolean {
  const token = apiToken ?? authorization;
  return token !== undefined && visit.identities().some((request) => spent.get(request) === token);
}

export function noteSpent(visit: CheckedVisit, { apiToken, authorization }: CredentialHeaders): void {
  for (const request of visit.identities()) spent.set(request, apiToken ?? authorization);
}
