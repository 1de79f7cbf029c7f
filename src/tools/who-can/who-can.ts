// `taper who-can` and `taper check --as`. Both read records with the caller's own rights, and decide here.

import { audienceRefusal } from "../../access/audience.js";
import { isSubject, SUBJECT_FORMS, splitSubject } from "../../access/names.js";
import { decide } from "../../access/rules/decide.js";
import { parseRule } from "../../access/rules/rule.js";
import type { TaperClient } from "../../client/index.js";
import { KINDS, type Kind } from "../../contract/records.js";
import { invalid } from "../../support/errors.js";
import { quote } from "../../support/text.js";
import { ask } from "../calls.js";
import {
  byName,
  fetchRecords,
  organizationsWithRoles,
  type Roles,
  recordAnswer,
  type StoredRecord,
} from "../records.js";
import { hasStatus, isStoreless } from "../refusals.js";
import { type AccessQuery, type Explanation, explainRecord } from "./explain.js";

const SUBJECT_KINDS = ["users", "apiKeys", "workloads"] as const;
const NO_ROLES: Roles = new Map();

export interface WhoCan {
  readonly items: readonly Explanation[];
  /** What the caller may not read. While this is not empty, others may be allowed too. */
  readonly unseen: readonly string[];
}

/** Undefined if the caller may not read them. An older server has no list of all workloads. */
async function fetchIfAllowed(
  client: TaperClient,
  kind: Kind,
  organization?: string,
): Promise<StoredRecord[] | undefined> {
  try {
    return await fetchRecords(client, kind, organization);
  } catch (error) {
    if (isStoreless(error)) return [];
    if (hasStatus(error, 403, 404)) return undefined;
    throw error;
  }
}

/** With no `organizations`, it looks at all of them, or at the caller's own if that is all that they may read. */
export async function whoCan(
  client: TaperClient,
  query: AccessQuery,
  organizations?: readonly string[],
): Promise<WhoCan> {
  // A mistyped request gets an error, since the answer "nobody" would be falsely reassuring.
  const anyone = decide(parseRule({ allow: ["all:*"], deny: [] }), query.request, query.policy);
  if (!anyone.allowed) throw invalid(`no rule could allow this request: ${anyone.reason}`);
  const own = splitSubject((await client.whoami()).subject).organization;
  const unseen: string[] = [];

  async function inOne(kind: Kind, organization: string): Promise<StoredRecord[]> {
    const records = await fetchIfAllowed(client, kind, organization);
    if (!records) unseen.push(`the ${KINDS[kind].noun}s of ${organization}`);
    return records ?? [];
  }

  async function visible(kind: Kind): Promise<StoredRecord[]> {
    const all = organizations ? undefined : await fetchIfAllowed(client, kind);
    if (all) return all;
    if (!organizations) unseen.push(`the ${KINDS[kind].noun}s of organisations other than ${own}`);
    const found: StoredRecord[][] = [];
    for (const organization of new Set(organizations ?? [own])) found.push(await inOne(kind, organization));
    return found.flat();
  }

  const items: Explanation[] = [];
  for (const kind of SUBJECT_KINDS) {
    const records = await visible(kind);
    const roles = new Map<string, Roles>();
    for (const name of organizationsWithRoles(records)) roles.set(name, byName(await inOne("roles", name)));
    for (const record of records) {
      const explanation = explainRecord(kind, record, roles.get(record.organization) ?? NO_ROLES, query);
      if (explanation.allowed) items.push(explanation);
    }
  }
  return { items, unseen };
}

function parseSubject(subject: string): { kind: Kind; organization: string; name: string } {
  if (!isSubject(subject)) throw invalid(`${quote(subject)} must be ${SUBJECT_FORMS}`);
  const { organization, name: prefixed } = splitSubject(subject);
  const kind = SUBJECT_KINDS.findLast((one) => prefixed.startsWith(KINDS[one].prefix)) ?? "users";
  return { kind, organization, name: prefixed.slice(KINDS[kind].prefix.length) };
}

/** As `taper check` does, it asks at each of `audiences`, or with none at a service that has no name. */
export async function checkAs(
  client: TaperClient,
  subject: string,
  query: AccessQuery,
  audiences: readonly (string | undefined)[] = [undefined],
): Promise<Explanation> {
  const { kind, organization, name } = parseSubject(subject);
  const get = (path: string, named: string): Promise<StoredRecord> =>
    ask(client, recordAnswer, "GET", `${path}/${organization}/${encodeURIComponent(named)}`);
  const record = await get(KINDS[kind].path, name);
  const roles: StoredRecord[] = [];
  for (const role of record.roles ?? []) roles.push(await get(KINDS.roles.path, role));
  const explanation = explainRecord(kind, record, byName(roles), query);
  const elsewhere = audiences.map((audience) => audienceRefusal(record.audience, { audience })).find(Boolean);
  return elsewhere
    ? { ...explanation, allowed: false, reason: elsewhere, entry: undefined, roles: [] }
    : explanation;
}
