// One organisation cannot fill the store that all share. Only a write that adds something is held to a quota, so no
// revocation or deletion is ever refused for one.

import type { Store } from "../../store/store.js";
import { type Measure, type Quota, storeWithin } from "../../store/usage.js";
import { utf8 } from "../../support/bytes.js";
import { TaperError } from "../../support/errors.js";
import { type Issuer, requireStore } from "../issuer.js";

const PURPOSE = "this change";

const QUOTAS = {
  records: { setting: "recordsPerOrganization", of: "users, roles, keys and workloads" },
  bytes: { setting: "bytesPerOrganization", of: "bytes in its records" },
  tokens: { setting: "tokensPerOrganization", of: "pairs, use-limited tokens and service tokens" },
  deletions: { setting: "deletionsPerOrganization", of: "deleted users, keys and workloads" },
} as const;

/** The store, for a write that adds this much of each measure. */
function storeAdding(issuer: Issuer, organization: string, added: Partial<Record<Measure, number>>): Store {
  const quotas = (Object.entries(added) as [Measure, number][]).map(([measure, count]): Quota => {
    const { setting, of } = QUOTAS[measure];
    const limit = issuer.settings[setting];
    const message = `${organization} has reached its quota of ${limit} ${of}; the operator can raise ${setting}`;
    return { measure, most: limit - count, refusal: () => new TaperError("over_quota", message) };
  });
  return storeWithin(requireStore(issuer, PURPOSE), organization, quotas);
}

/** The store, for creating records. The one that reaches the quota of bytes is the last to be accepted. */
export function storeForRecords(issuer: Issuer, organization: string, count = 1): Store {
  return storeAdding(issuer, organization, { records: count, bytes: 1, deletions: 1 });
}

const bytesOf = (record: unknown): number => utf8(JSON.stringify(record)).length;
const bytesWithoutDenyLists = (record: unknown): number =>
  utf8(JSON.stringify(record, (field, value) => (field === "deny" ? undefined : value))).length;

/**
 * The store, for replacing what a record holds. A change that makes it no larger is always accepted. Adding deny
 * entries takes rights away, so it must work at the quota too: it has as many bytes again in reserve.
 */
export function storeForChange(issuer: Issuer, organization: string, before: unknown, after: unknown): Store {
  if (bytesOf(after) <= bytesOf(before)) return requireStore(issuer, PURPOSE);
  const onlyDenies = bytesWithoutDenyLists(after) <= bytesWithoutDenyLists(before);
  const reserve = onlyDenies ? issuer.settings.bytesPerOrganization : 0;
  return storeAdding(issuer, organization, { bytes: 1 - reserve });
}

export function storeForTokens(issuer: Issuer, organization: string, count = 1): Store {
  return storeAdding(issuer, organization, { tokens: count });
}
