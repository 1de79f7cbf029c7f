// What would be possible after a plan that is not possible now, with a sample request wherever a rule is the cause.

import { containsNetwork, parseNetwork } from "../../access/address.js";
import { compareRules } from "../../access/containment/compare.js";
import { type AccessRule, parseRule, type Rule } from "../../access/rules/rule.js";
import { parseLifetime } from "../../access/time.js";
import { type Admission, admitsMoreJobs } from "../../access/workloads/admission.js";
import { widestEntry } from "../../access/workloads/template.js";
import { type Definition, KIND_NAMES, mayManage, NO_ENTRIES } from "../../contract/records.js";
import { prefixedName, ruleOf } from "../records.js";
import { withStandIns } from "../who-can/templates.js";
import { type Change, type Plan, without } from "./plan.js";

export interface Widening {
  /** A sample request, such as `PUT /x/acme/orders`, or a description where no request can show it. */
  readonly gain: string;
  /** Such as `ada`, `key:reports` or `role:support`. */
  readonly names: readonly string[];
}

/** A request that `rule` allows and `bound` refuses. If the search cannot tell, it says so. */
async function sample(rule: Rule, bound: Rule, cause: string): Promise<string[]> {
  const comparison = await compareRules(rule, bound);
  if (comparison.verdict === "within") return [];
  if (comparison.verdict === "undecided") return [`perhaps more, by ${cause} (${comparison.reason})`];
  const { method, path, sla } = comparison.example;
  const readable = path.replaceAll("%7B", "{").replaceAll("%7D", "}");
  return [`${method} ${readable}${sla === undefined ? "" : ` with the SLA ${sla}`}`];
}

/** One sample for each new allow entry, and for each deny entry that goes, unless it gives nothing new. */
async function samplesBetween(before: AccessRule, after: AccessRule): Promise<string[]> {
  const denials = ({ deny }: AccessRule): Rule => parseRule({ allow: [], deny });
  const old = { ...denials(before), allow: before.allow.map(withStandIns) };
  const samples: string[] = [];
  for (const entry of without(after.allow, before.allow))
    samples.push(...(await sample({ ...denials(after), allow: [withStandIns(entry)] }, old, `'${entry}'`)));
  for (const entry of without(before.deny, after.deny)) {
    const widest = { ...denials(after), allow: after.allow.map(widestEntry) };
    samples.push(
      ...(await sample(widest, parseRule({ allow: ["all:*"], deny: [entry] }), `dropping '${entry}'`)),
    );
  }
  return [...new Set(samples)];
}

/** For a list of what is admitted, where an empty one admits everything. */
function admitsMore(
  before: readonly string[] = [],
  after: readonly string[] = [],
  admits = (item: string): boolean => before.includes(item),
): boolean {
  return before.length > 0 && (after.length === 0 || !after.every(admits));
}

async function admitsOtherJobs(before: Definition, after: Definition): Promise<boolean> {
  const admissionOf = ({ claims = {}, accessRule = NO_ENTRIES }: Definition): Admission => ({
    claims,
    accessRule,
  });
  return before.provider !== after.provider || admitsMoreJobs(admissionOf(before), admissionOf(after));
}

function secondsOf({ lifetime }: Definition): number {
  return lifetime === undefined ? 0 : parseLifetime(lifetime);
}

/** The ways in which an update loosens a record other than by its rule. */
async function loosenings({ kind, before, after }: Change): Promise<string[]> {
  if (!before || !after) return [];
  const networks = before.allowedIps?.map(parseNetwork) ?? [];
  const endOf = ({ expiresAtTime }: Definition): number =>
    expiresAtTime ? Date.parse(expiresAtTime) : Number.POSITIVE_INFINITY;
  const gains = {
    "managing, where the rule allows it": !mayManage(before) && mayManage(after),
    "use at more services": admitsMore(before.audience, after.audience),
    "use from more addresses": admitsMore(before.allowedIps, after.allowedIps, (text) =>
      containsNetwork(networks, parseNetwork(text)),
    ),
    "use by more users": kind === "apiKeys" && admitsMore(before.groups, after.groups),
    "use of the API keys of more groups":
      kind === "users" && without(after.groups ?? [], before.groups ?? []).length > 0,
    "use for longer": endOf(after) > endOf(before) || secondsOf(after) > secondsOf(before),
    "logins by other jobs": kind === "workloads" && (await admitsOtherJobs(before, after)),
  };
  return Object.entries(gains).flatMap(([gain, applies]) => (applies ? [gain] : []));
}

/** A user is judged by their whole rule, since dropping one role's deny entry can open what another role allows. */
export async function wideningsOf({ current, wanted, changes }: Plan): Promise<Widening[]> {
  const namesByGain = new Map<string, string[]>();
  const note = (name: string, gains: readonly string[]): void => {
    for (const gain of gains) {
      if (!namesByGain.has(gain)) namesByGain.set(gain, []);
      namesByGain.get(gain)?.push(name);
    }
  };
  // Members of the same roles need one search between them.
  const searched = new Map<string, string[]>();
  for (const kind of KIND_NAMES) {
    for (const [name, definition] of wanted[kind]) {
      const record = current[kind].get(name);
      const before = record ? ruleOf(record, current.roles) : NO_ENTRIES;
      const after = ruleOf(definition, wanted.roles);
      if (without(after.allow, before.allow).length + without(before.deny, after.deny).length === 0) continue;
      const pair = JSON.stringify([before, after]);
      const samples = searched.get(pair) ?? (await samplesBetween(before, after));
      searched.set(pair, samples);
      note(prefixedName({ kind, name }), samples);
    }
  }
  for (const change of changes) note(prefixedName(change), await loosenings(change));
  return Array.from(namesByGain, ([gain, names]) => ({ gain, names }));
}
