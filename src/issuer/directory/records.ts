// What is the same for users, roles, API keys and workloads: finding one, and committing a change.

import { type QualifiedName, subjectOf } from "../../access/names.js";
import type { ChangedEvent, Ending } from "../../contract/audit.js";
import { KINDS, type Kind } from "../../contract/records.js";
import type { Directory } from "../../store/records.js";
import { TaperError } from "../../support/errors.js";
import { auditChanges, by } from "../audit.js";
import type { Caller } from "../authentication/caller.js";
import type { Issuer } from "../issuer.js";
import { chargeBulkRevocation } from "../tokens/revoke.js";

/** A change that loses a race is tried again. One wins each round, so this many that are sent at once all succeed. */
const ATTEMPTS = 16;

export interface RecordSource<Item> {
  readonly kind: Kind;
  directoryOf(issuer: Issuer): Directory<Item>;
}

export function notFound({ kind }: RecordSource<unknown>, name: QualifiedName): TaperError {
  return new TaperError("not_found", `there is no ${KINDS[kind].noun} ${subjectOf(name)}`);
}

/** For a change that lost a race with another. */
export function changedMeanwhile(
  { kind }: RecordSource<unknown>,
  name: QualifiedName,
  how: "created" | "changed" | "deleted",
): TaperError {
  return new TaperError("stale_version", `the ${KINDS[kind].noun} ${subjectOf(name)} was ${how} meanwhile`);
}

export async function getRecord<Item>(
  issuer: Issuer,
  source: RecordSource<Item>,
  name: QualifiedName,
): Promise<Item> {
  const item = await source.directoryOf(issuer).find(name);
  if (!item) throw notFound(source, name);
  return item;
}

interface Change extends Pick<ChangedEvent, "what" | "target" | "keyId"> {
  /** The tokens that it ends. This instance applies that before answering. */
  readonly ended: Ending | false;
  /** It counts against the caller's allowance. A deletion or a reset never does, so that no flood can block one. */
  readonly charged?: boolean;
  /** It ends no token, but what instances have cached, so it too is applied before answering. */
  readonly outdatesCaches?: boolean;
}

/**
 * Makes a change with its allowance and its audit line, and tells whether it was made. `write` gives false if it
 * changed nothing. Otherwise it gives true, or the fields of the audit line that are known only afterwards.
 */
export async function commit(
  issuer: Issuer,
  caller: Caller,
  { charged, outdatesCaches, ...change }: Change,
  write: () => Promise<boolean | Partial<Pick<Change, "keyId" | "ended">>>,
): Promise<boolean> {
  if (charged) chargeBulkRevocation(issuer, caller);
  const written = await write();
  if (!written) return false;
  const { what, target, keyId, ended } = { ...change, ...(written !== true && written) };
  await auditChanges(issuer, [{ event: "changed", what, ...by(caller), target, keyId, ended }]);
  if (ended || outdatesCaches) await issuer.revocations.catchUp();
  return true;
}

/**
 * Repeats `attempt` while it gives undefined, which means that another change got in first. See "Versions and retries"
 * in docs/internals/concurrency.md.
 */
export async function withRetries<Result>(
  complaint: string,
  attempt: (isFirst: boolean) => Promise<Result | undefined>,
): Promise<Result> {
  for (let tries = 0; tries < ATTEMPTS; tries++) {
    const result = await attempt(tries === 0);
    if (result !== undefined) return result;
  }
  throw new TaperError("stale_version", complaint);
}
