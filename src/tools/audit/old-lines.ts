// Before version 0.3, a line did not say what it ended. This works that out, as far as it can be known.

import type { ChangedEvent, Ending, RevokedEvent } from "../../contract/audit.js";
import type { Logged } from "./endings.js";
import type { AuditLine, Issue } from "./lines.js";

type Meaning = (line: AuditLine) => Ending | false;

const nothing: Meaning = () => false;
const itsTarget =
  (scope: "token" | "pair" | "subject" | "organization"): Meaning =>
  ({ target }) =>
    target !== undefined && { scope, id: target };

const MEANINGS: Record<(RevokedEvent | ChangedEvent)["what"], Meaning> = {
  token: itsTarget("token"),
  token_by_id: ({ target, detail }) =>
    !!target && !!detail && { scope: "token", id: target, subject: detail },
  pair: itsTarget("pair"),
  service: itsTarget("token"),
  api_key: ({ keyId }) => keyId !== undefined && { scope: "key", id: keyId },
  user: itsTarget("subject"),
  organization: itsTarget("organization"),
  everything: () => ({ scope: "everything" }),
  user_created: nothing,
  user_updated: itsTarget("subject"),
  user_deleted: itsTarget("subject"),
  password_reset: itsTarget("subject"),
  workload_created: nothing,
  workload_replaced: itsTarget("subject"),
  workload_deleted: itsTarget("subject"),
  // Each member and each pair had a line of its own.
  role_replaced: nothing,
  purge: nothing,
  // One line cannot tell: see `keyUpdates`.
  api_key_updated: nothing,
  api_key_created: nothing,
  api_key_rotated: nothing,
  role_created: nothing,
  role_deleted: nothing,
  provider_key_added: nothing,
  provider_key_removed: nothing,
  keys_in_use: nothing,
  store_restored: nothing,
};

export function endedByOldLine(line: AuditLine): Ending | false {
  return Object.hasOwn(MEANINGS, line.what) && MEANINGS[line.what as keyof typeof MEANINGS](line);
}

/** A line that shows which id a key had. */
export interface KeySighting {
  readonly subject: string;
  readonly keyId: string;
  readonly atMs: number;
  readonly isOldUpdate?: boolean;
}

/**
 * An update that gave a key a new id ended all that was obtained with the old one. Any other ended the key's own
 * tokens if it changed the rule, and none if it changed the comment, and the line does not say which.
 */
export function* keyUpdates(changes: readonly KeySighting[], issues: readonly Issue[]): Generator<Logged> {
  const updated = new Set(changes.flatMap(({ subject, isOldUpdate }) => (isOldUpdate ? subject : [])));
  const logins = issues.flatMap(({ subject, keyId, atMs }): KeySighting[] =>
    keyId && updated.has(subject) ? [{ subject, keyId, atMs }] : [],
  );
  const ids = new Map<string, string>();
  for (const { subject, keyId, atMs, isOldUpdate } of [...changes, ...logins].sort(
    (a, b) => a.atMs - b.atMs,
  )) {
    const before = ids.get(subject) ?? keyId;
    ids.set(subject, keyId);
    if (!isOldUpdate) continue;
    yield before === keyId
      ? { ending: { scope: "subject", id: subject }, atMs, fate: "unknown" }
      : { ending: { scope: "key", id: before }, atMs, fate: "revoked" };
  }
}

/** Each refresh token was bought with the one before it in its pair. `issues` are oldest first. */
export function* refreshes(issues: readonly Issue[]): Generator<Logged> {
  const latest = new Map<string | undefined, string>();
  for (const { id, kind, pairId, generation, atMs } of issues) {
    if (kind !== "refresh" || pairId === undefined) continue;
    const spent = latest.get(pairId);
    // Only an old line has no generation.
    if (spent && generation === undefined)
      yield { ending: { scope: "token", id: spent }, atMs, fate: "spent" };
    latest.set(pairId, id);
  }
}
