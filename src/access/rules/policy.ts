// How the service behind a guard or proxy reads requests, as its operator has set it. Taper's own routes ignore this.

export type Verb = "read" | "write" | "delete";

/** Plain JSON, so that a remote guard can send it. `Settings` is one. */
export interface PathPolicy {
  /** Decoded segments that are stripped before rules apply. */
  readonly pathPrefix?: readonly string[] | undefined;
  readonly ambiguousPaths?: "refuse" | "every-reading" | undefined;
  /** Verbs for methods other than the seven standard ones. */
  readonly extraMethods?: Readonly<Record<string, Verb>> | undefined;
}

const VERB_BY_METHOD = new Map<string, Verb>([
  ["GET", "read"],
  ["HEAD", "read"],
  ["OPTIONS", "read"],
  ["POST", "write"],
  ["PUT", "write"],
  ["PATCH", "write"],
  ["DELETE", "delete"],
]);

/** A policy can add methods, but cannot change the verb of a standard one. */
export function verbOf(method: string, { extraMethods }: PathPolicy = {}): Verb | undefined {
  return (
    VERB_BY_METHOD.get(method) ??
    (extraMethods && Object.hasOwn(extraMethods, method) ? extraMethods[method] : undefined)
  );
}
