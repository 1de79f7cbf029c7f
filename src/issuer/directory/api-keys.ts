import { type Restrictions, restrictionsOf } from "../../access/bindings/enforce.js";
import { keySubjectOf, type QualifiedName, subjectOf } from "../../access/names.js";
import { askedExpiry, type Narrowing } from "../../access/narrow.js";
import { formatRule, parseRuleAsync, type Rule } from "../../access/rules/rule.js";
import { formatInstant, NEVER } from "../../access/time.js";
import { rightsNeeded } from "../../contract/records.js";
import { type ApiKey, type ApiKeyTable, differenceBetween } from "../../store/api-keys.js";
import { fingerprint, newId } from "../../support/bytes.js";
import { TaperError } from "../../support/errors.js";
import { tokensOf } from "../audit.js";
import type { Caller } from "../authentication/caller.js";
import { newKeySecret } from "../authentication/key-checker.js";
import { assertAllowed } from "../authorization/authorize.js";
import { storeForChange, storeForRecords } from "../authorization/quotas.js";
import { type Issuer, nowOf, requireStore } from "../issuer.js";
import { acknowledge } from "../tokens/revoke.js";
import { assertWithinOwnAddresses } from "./addresses.js";
import { digestOf } from "./digest.js";
import { ACCESS_RULE, assertWithinOwnRights } from "./giving.js";
import { changedMeanwhile, commit, getRecord, notFound, type RecordSource } from "./records.js";

const PURPOSE = "an API key";

interface ApiKeyRequest extends Pick<Narrowing, keyof Restrictions | "expiresIn" | "expiresAtTime"> {
  readonly comment?: string | null | undefined;
  readonly allowedIps?: readonly string[] | null | undefined;
  readonly groups?: readonly string[] | null | undefined;
  readonly accessRule?: Rule | null | undefined;
}

export const API_KEYS: RecordSource<ApiKey> = { kind: "apiKeys", directoryOf: apiKeysOf };

function apiKeysOf(issuer: Issuer): ApiKeyTable {
  return requireStore(issuer, PURPOSE).apiKeys;
}

export async function createApiKey(
  issuer: Issuer,
  caller: Caller,
  name: QualifiedName,
  { comment, allowedIps, groups, accessRule, ...limits }: ApiKeyRequest,
): Promise<{ key: ApiKey; secret: string }> {
  if (accessRule) await assertWithinOwnRights(caller, accessRule, ACCESS_RULE);
  assertWithinOwnAddresses(caller, allowedIps ?? []);
  const expiry = askedExpiry(limits, nowOf(issuer));
  const secret = newKeySecret();
  const key: ApiKey = {
    ...name,
    id: newId(),
    comment: comment ?? "",
    allowedIps: allowedIps ?? [],
    groups: groups ?? [],
    accessRule: accessRule ? formatRule(accessRule) : undefined,
    ...restrictionsOf(limits),
    expiresAt: expiry && Math.min(expiry, NEVER),
    createdBy: caller.grant.subject,
    createdAt: nowOf(issuer),
  };
  requireStore(issuer, PURPOSE);
  const { apiKeys } = storeForRecords(issuer, name.organization);
  const creation = {
    what: "api_key_created",
    target: keySubjectOf(name),
    keyId: key.id,
    ended: false,
  } as const;
  if (await commit(issuer, caller, creation, () => apiKeys.create(key, fingerprint(secret))))
    return { key, secret };
  throw new TaperError("conflict", `the API key name ${subjectOf(name)} is taken, in this case or another`);
}

/** A new secret or a new rule is as good as a new key, so the caller must be one who could have created this one. */
async function assertMayRenew(issuer: Issuer, caller: Caller, key: ApiKey): Promise<void> {
  if (key.accessRule)
    await assertWithinOwnRights(caller, await parseRuleAsync(key.accessRule), "the key's accessRule");
  assertWithinOwnAddresses(caller, key.allowedIps);
  if (key.expiresAt !== undefined && key.expiresAt <= nowOf(issuer)) {
    throw new TaperError(
      "conflict",
      `the API key expired at ${formatInstant(key.expiresAt)}; delete it and create another`,
    );
  }
}

/** The id stands for the bindings, since it changes with them. */
export function versionOf({ id, accessRule, comment }: ApiKey): string {
  return digestOf([id, accessRule, comment]);
}

/** What is left out stays as it is, and null lifts it. */
function withChange(key: ApiKey, change: ApiKeyRequest, now: number): ApiKey {
  const { comment = key.comment, allowedIps = key.allowedIps, groups = key.groups } = change;
  const { manage = key.manage, audience = key.audience, accessRule, expiresIn, expiresAtTime } = change;
  const keepsExpiry = expiresIn === undefined && expiresAtTime === undefined;
  const expiry = keepsExpiry ? key.expiresAt : askedExpiry(change, now);
  return {
    ...key,
    comment: comment ?? "",
    allowedIps: allowedIps ?? [],
    groups: groups ?? [],
    ...(accessRule !== undefined && { accessRule: accessRule ? formatRule(accessRule) : undefined }),
    ...restrictionsOf({ manage, audience }),
    expiresAt: expiry && Math.min(expiry, NEVER),
  };
}

/** The secret stays. The change ends tokens, so `write` alone, which cannot end a key, is not enough. */
export async function updateApiKey(
  issuer: Issuer,
  caller: Caller,
  name: QualifiedName,
  change: ApiKeyRequest,
  resourceVersion: string,
): Promise<ApiKey> {
  for (const { method, path } of rightsNeeded("apiKeys", "update", name)) assertAllowed(caller, method, path);
  const current = await getRecord(issuer, API_KEYS, name);
  await assertMayRenew(issuer, caller, current);
  if (resourceVersion !== versionOf(current)) throw changedMeanwhile(API_KEYS, name, "changed");
  if (change.accessRule) await assertWithinOwnRights(caller, change.accessRule, ACCESS_RULE);
  const wanted = withChange(current, change, nowOf(issuer));
  assertWithinOwnAddresses(caller, wanted.allowedIps);
  const difference = differenceBetween(current, wanted);
  if (!difference) return current;
  const { apiKeys } =
    difference === "bindings"
      ? storeForRecords(issuer, name.organization, 0)
      : storeForChange(issuer, name.organization, current, wanted);
  const [target, revokes] = [keySubjectOf(name), difference !== "comment"];
  const update = {
    what: "api_key_updated",
    target,
    ended: revokes && tokensOf(target),
    charged: revokes,
  } as const;
  let stored: ApiKey | undefined;
  await commit(issuer, caller, update, async () => {
    stored = await apiKeys.replace(current, wanted);
    if (!stored) return false;
    // The store has revoked the old id if it gave the key a new one, which also ends the tokens of users who sent it.
    return { keyId: stored.id, ...(stored.id !== current.id && { ended: { scope: "key", id: current.id } }) };
  });
  if (stored) return stored;
  throw changedMeanwhile(API_KEYS, name, "changed");
}

export async function rotateApiKey(
  issuer: Issuer,
  caller: Caller,
  name: QualifiedName,
  overlap: number,
): Promise<{ key: ApiKey; secret: string }> {
  const key = await getRecord(issuer, API_KEYS, name);
  await assertMayRenew(issuer, caller, key);
  const now = nowOf(issuer);
  const secret = newKeySecret();
  const oldEndsAt = overlap > 0 ? Math.min(now + overlap, NEVER) : undefined;
  const rotation = {
    what: "api_key_rotated",
    target: keySubjectOf(name),
    keyId: key.id,
    ended: false,
    charged: true,
    outdatesCaches: true,
  } as const;
  const write = (): Promise<boolean> => apiKeysOf(issuer).rotate(key, fingerprint(secret), oldEndsAt);
  if (await commit(issuer, caller, rotation, write)) return { key, secret };
  throw changedMeanwhile(API_KEYS, name, "changed");
}

export async function revokeApiKey(issuer: Issuer, caller: Caller, name: QualifiedName): Promise<void> {
  const keyId = await apiKeysOf(issuer).revoke(name);
  if (keyId === undefined) throw notFound(API_KEYS, name);
  const ended = { scope: "key", id: keyId } as const;
  await acknowledge(issuer, caller, { what: "api_key", target: keySubjectOf(name), keyId, ended });
}
