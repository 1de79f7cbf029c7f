// Revoking tokens whose text the caller does not have.

import { splitSubject } from "../../access/names.js";
import { formatOf } from "../../store/formats.js";
import { endAllTokens } from "../../store/renewal.js";
import type { Store } from "../../store/store.js";
import { newId } from "../../support/bytes.js";
import { invalid, TaperError } from "../../support/errors.js";
import { aboutField } from "../../support/sentence.js";
import { auditChanges, by, tokensOf } from "../audit.js";
import type { Caller } from "../authentication/caller.js";
import { assertNothingDenied, mayDo, spendUse } from "../authorization/authorize.js";
import { type Issuer, requireStore } from "../issuer.js";
import { acknowledge, assertMayRevoke, chargeBulkRevocation } from "./revoke.js";

const PURPOSE = "revocation";

async function exists(store: Store, subject: string): Promise<boolean> {
  const { organization, name } = splitSubject(subject);
  const [kind, own] = name.split(":");
  if (own === undefined) return (await store.users.credentialIdOf({ organization, name })) !== undefined;
  return (
    (await (kind === "key" ? store.apiKeys : store.workloads).find({ organization, name: own })) !== undefined
  );
}

/** The audit log has these ids beside those of tokens, and a mix-up must not pass for success. */
async function refuseOtherKinds(store: Store, subject: string, id: string): Promise<void> {
  const isCredential = (await store.users.credentialIdOf(splitSubject(subject))) === id;
  if (isCredential || (await store.apiKeys.has(id)) || (await store.pairs.find(id))) {
    throw invalid(
      aboutField("id", "is that of a pair, a key or a user, and not of a token, so nothing was revoked"),
    );
  }
}

/** A Taper of format 1 cannot see a revocation by id, so storing one rules out a rollback. Only a manager may cause that. */
function assertMayEndRollback(caller: Caller, subject: string): void {
  if (caller.grant.bindings.manage !== false && mayDo(caller, "DELETE", `/tokens/${subject}`)) return;
  throw new TaperError(
    "conflict",
    `until the operator raises storeFormat, revoking by id needs delete on /tokens/${subject}; revoke the token by its text, or all of the subject's tokens`,
  );
}

/**
 * A caller can make up any number of ids, and each would be stored for ever. So at the limit, one revocation of all the
 * subject's tokens takes the place of their rows.
 */
async function revokeWholeSubject(store: Store, subject: string): Promise<void> {
  // If the subject is a user, this also removes their pairs.
  await store.users.renewCredentials(splitSubject(subject), newId());
  await store.revocations.replaceNamed(subject);
}

/** For the subject itself, by its password or key, or for a caller with `delete` on its tokens. */
export async function revokeById(issuer: Issuer, caller: Caller, subject: string, id: string): Promise<void> {
  const store = requireStore(issuer, PURPOSE);
  if (caller.token || caller.grant.subject !== subject) assertMayRevoke(issuer, caller, `/tokens/${subject}`);
  await spendUse(issuer, caller.grant);
  if (!(await exists(store, subject))) throw new TaperError("not_found", `there is no subject ${subject}`);
  await refuseOtherKinds(store, subject, id);
  const format = await formatOf(store.db);
  if (format < 2) assertMayEndRollback(caller, subject);
  issuer.limits.revocations.take(caller.grant);
  if (
    format >= 3 &&
    (await store.revocations.hasMostNamed(subject, issuer.settings.deletionsPerOrganization))
  ) {
    await revokeWholeSubject(store, subject);
    const ended = tokensOf(subject);
    await auditChanges(issuer, [{ event: "revoked", what: "user", ...by(caller), target: subject, ended }]);
  } else await store.revocations.addNamed(subject, id);
  const ended = { scope: "token", id, subject } as const;
  await acknowledge(issuer, caller, { what: "token_by_id", target: id, detail: subject, ended });
}

/** Every token of one organisation or, with none named, of all. Passwords, keys and workloads go on working. */
export async function revokeAll(
  issuer: Issuer,
  caller: Caller,
  organization: string | undefined,
): Promise<void> {
  const { db } = requireStore(issuer, PURPOSE);
  const path = organization === undefined ? "/tokens" : `/tokens/${organization}`;
  assertMayRevoke(issuer, caller, path);
  assertNothingDenied(caller, `delete:${path}/*`, `this revokes all of ${path}`);
  chargeBulkRevocation(issuer, caller);
  await spendUse(issuer, caller.grant);
  if (!(await endAllTokens(db, organization)))
    throw new TaperError("not_found", `there is no organisation ${organization}`);
  const ended =
    organization === undefined
      ? ({ scope: "everything" } as const)
      : ({ scope: "organization", id: organization } as const);
  await acknowledge(issuer, caller, { what: ended.scope, target: organization, ended });
}
