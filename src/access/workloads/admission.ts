// Which jobs a workload admits. The login decides with `ruleForJob`, and what compares two workloads asks it too.

import { invalid, TaperError } from "../../support/errors.js";
import { isObject } from "../../support/is-object.js";
import type { Rule } from "../rules/rule.js";
import { literalSegment } from "../rules/spelling.js";
import {
  type Claims,
  type ClaimValue,
  claimAt,
  claimsRefusal,
  stepsTo,
  type WantedClaims,
} from "./claims.js";
import type { WorkloadDefinition } from "./definition.js";
import { claimsFilling, fillRule } from "./template.js";

export type Admission = Pick<WorkloadDefinition, "claims" | "accessRule">;

/** By a claim's name or JSON Pointer. Of two for one claim, the later counts. */
type ClaimValues = readonly (readonly [name: string, value: unknown])[];

/** A character for private use. No real pattern has it, so only a star matches it. */
const ANYTHING = "\u{F8FF}";

/** The rule of a job with these claims. It throws, naming the claim, if the workload does not admit the job. */
export async function ruleForJob({ claims, accessRule }: Admission, job: Claims): Promise<Rule> {
  const refusal = claimsRefusal(claims, job);
  if (refusal) throw invalid(refusal);
  return fillRule(accessRule, job);
}

async function admitsJob(workload: Admission, job: Claims): Promise<boolean> {
  try {
    await ruleForJob(workload, job);
    return true;
  } catch (error) {
    if (error instanceof TaperError) return false;
    throw error;
  }
}

function jobWith(values: ClaimValues): Claims {
  const job: Record<string, unknown> = Object.create(null);
  for (const [name, value] of values) {
    const steps = stepsTo(name);
    const last = steps.pop() ?? "";
    let within = job;
    for (const step of steps) {
      if (!isObject(within[step])) within[step] = Object.create(null);
      within = within[step] as typeof job;
    }
    within[last] = value;
  }
  return job;
}

/** Values that stand for all that `wanted` matches: one that can be a segment of a path, and one that cannot. */
function samplesOf(wanted: ClaimValue): ClaimValue[] {
  if (typeof wanted !== "string" || !wanted.includes("*")) return [wanted];
  return [ANYTHING, `${ANYTHING}/${ANYTHING}`].map((filler) => wanted.replaceAll("*", filler));
}

/**
 * Jobs that stand for all that the workload admits. They have only the claims that it needs. Each claim is judged by
 * itself, so it is enough to vary one at a time. There are none if no sample fits, as when two conditions are on one claim.
 */
async function sampleJobs(workload: Admission): Promise<Claims[]> {
  const wanted = {
    ...Object.fromEntries(claimsFilling(workload.accessRule).map((name) => [name, "*"])),
    ...workload.claims,
  };
  const samples = Object.entries(wanted).flatMap(([name, values]) =>
    [values]
      .flat()
      .flatMap(samplesOf)
      .map((value) => [name, value] as const),
  );
  // The first job needs a value that can fill a segment, wherever there is one.
  const fits = ([, value]: ClaimValues[number]): number =>
    Number(literalSegment(String(value)) !== undefined && typeof value !== "boolean");
  const isWanted = ([name]: ClaimValues[number]): number => Number(Object.hasOwn(workload.claims, name));
  const first = samples.toSorted((a, b) => isWanted(a) - isWanted(b) || fits(a) - fits(b));
  const jobs: Claims[] = [];
  for (const sample of samples) {
    const job = jobWith([...first, sample]);
    if (await admitsJob(workload, job)) jobs.push(job);
  }
  return samples.length === 0 ? [{}] : jobs;
}

/** Whether `after` admits a job that `before` refuses. Where that cannot be told, it says yes. */
export async function admitsMoreJobs(before: Admission, after: Admission): Promise<boolean> {
  const conditionsOf = ({ claims, accessRule }: Admission): string =>
    JSON.stringify([claims, claimsFilling(accessRule)]);
  if (conditionsOf(before) === conditionsOf(after)) return false;
  const jobs = await sampleJobs(after);
  for (const job of jobs) if (!(await admitsJob(before, job))) return true;
  return jobs.length === 0;
}

/** Whether a job that `wanted` admits can fill each of these claims with its segment, from text or from a number. */
export function canFill(
  wanted: WantedClaims,
  segments: readonly (readonly [name: string, segment: string])[],
): boolean {
  const job = jobWith(
    segments.map(([name, text]) => [name, String(Number(text)) === text ? [text, Number(text)] : text]),
  );
  const agrees = segments.every(([name, text]) => [claimAt(job, name)].flat()[0] === text);
  const concerned = Object.entries(wanted).filter(([name]) => claimAt(job, name) !== undefined);
  return agrees && !claimsRefusal(Object.fromEntries(concerned), job);
}
