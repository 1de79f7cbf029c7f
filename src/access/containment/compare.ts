// Compares two rules for `taper rules compare`, and finds an example of a request that only the first allows.
// `beyondRule` settles most pairs quickly. For the rest, this searches the most general requests of each allow entry,
// which are those that the fewest other entries match. The search can take seconds, so no route uses it.

import { type AccessRequest, type Decision, decide, where } from "../rules/decide.js";
import { type Entry, parseEntry } from "../rules/entry.js";
import { findAllowing, findDenying } from "../rules/match.js";
import {
  ANY_SEGMENT,
  foldSegment,
  RESERVED_COLLECTIONS,
  type Segment,
  segmentFits,
} from "../rules/pattern.js";
import type { PathPolicy } from "../rules/policy.js";
import type { Rule } from "../rules/rule.js";
import { escaped, GIT_SUFFIX, isDotSegment, UNSPELLABLE } from "../rules/spelling.js";
import { WORK_LIMITS } from "../rules/work-limits.js";
import { METHOD_BY_VERB, unusedCharacter } from "./coverage.js";
import { type Approach, approachesTo, needsBatch } from "./detours.js";
import { beyondRule } from "./excess.js";
import { deniesOverlapping } from "./overlap.js";
import { SPELLINGS } from "./reserved.js";

export type Comparison =
  | { readonly verdict: "within" }
  /** `reason` is why the second rule refuses the example. */
  | { readonly verdict: "beyond"; readonly example: AccessRequest; readonly reason: string }
  | { readonly verdict: "undecided"; readonly reason: string };

/** Texts that may match both wildcards: the longer prefix and the longer suffix, with `filler` between them or overlapping. */
function joinings(a: Segment, b: Segment, filler: string): string[] {
  const prefix = a.prefix.length > b.prefix.length ? a.prefix : b.prefix;
  const suffix = a.suffix.length > b.suffix.length ? a.suffix : b.suffix;
  const overlapping = Array.from({ length: suffix.length }, (_, at) => prefix + suffix.slice(at + 1));
  return [prefix + filler + suffix, ...overlapping];
}

/** Some texts that may match both segments. The list is incomplete, so finding no example among them proves nothing. */
function looseGuesses(allowed: Segment, denied: Segment, filler: string): string[] {
  const text = denied.wild ? denied.prefix + filler + denied.suffix : denied.text;
  const spellings = [text, text.toUpperCase()].flatMap((one) => [one.normalize("NFC"), one]);
  return spellings.flatMap((one) => [
    one,
    allowed.prefix + one,
    one + allowed.suffix,
    allowed.prefix + one + allowed.suffix,
    withEndsOf(allowed, one),
  ]);
}

/** `text`, with the prefix and suffix of `old` replaced by those of `segment`. */
function withEndsOf(segment: Segment, text: string, old: Segment = segment): string {
  return segment.prefix + text.slice(old.prefix.length, text.length - old.suffix.length) + segment.suffix;
}

/** The texts to try for one segment of a path. With `denied`, they should match that segment of a deny entry too. */
function textsFor(allowed: Segment, denied: Segment | undefined, depth: number, filler: string): string[] {
  if (!allowed.wild) return [allowed.text];
  if (!denied) {
    const reserved = depth === 0 ? SPELLINGS.map(({ text }) => text) : [];
    return [allowed.prefix + filler + allowed.suffix, ...reserved];
  }
  if (denied.loose) return looseGuesses(allowed, denied, filler);
  const lowerCase = foldSegment(allowed);
  const texts = denied.wild ? joinings(lowerCase, denied, filler) : [denied.text];
  return [...texts, ...(depth === 0 ? RESERVED_COLLECTIONS : [])]
    .filter((text) => segmentFits(lowerCase, text) && segmentFits(denied, text))
    .map((text) => withEndsOf(allowed, text, lowerCase));
}

function* combinations(
  choices: readonly (readonly string[])[],
  start: readonly string[] = [],
): Generator<readonly string[]> {
  const next = choices[start.length];
  if (!next) yield start;
  else for (const text of next) yield* combinations(choices, [...start, text]);
}

/** Paths that `allowed` matches, and that `denied` matches too if it is given. */
function* pathsFor(
  allowed: Entry,
  denied: Entry | undefined,
  longest: number,
  filler: string,
): Generator<readonly string[]> {
  const shortest = Math.max(allowed.path.segments.length, denied?.path.segments.length ?? 0);
  const choices = Array.from(
    { length: allowed.path.below && (denied?.path.below ?? true) ? longest : shortest },
    (_, depth) => {
      const segment = allowed.path.segments[depth] ?? ANY_SEGMENT;
      const texts = textsFor(segment, denied && (denied.path.segments[depth] ?? ANY_SEGMENT), depth, filler);
      return [...new Set(texts)].filter(
        (text) => segmentFits(segment, text) && !UNSPELLABLE.test(text) && !isDotSegment(text),
      );
    },
  );
  for (let length = shortest; length <= choices.length; length++)
    yield* combinations(choices.slice(0, length));
}

function allows(
  { allow, deny }: Rule,
  verb: number,
  segments: readonly string[],
  sla: string | undefined,
): boolean {
  return findAllowing(allow, verb, segments, sla) !== undefined && !findDenying(deny, verb, segments);
}

function wildcardMeetsLoose({ path }: Entry, denials: readonly Entry[]): boolean {
  return denials.some((denial) =>
    denial.path.segments.some(({ loose }, depth) => loose && (path.segments[depth]?.wild ?? path.below)),
  );
}

const EVERYTHING = [parseEntry("all:*", "allow")];

/** `decide`, for a request that a git host may also know by another name. */
function decideForGit(rule: Rule, request: AccessRequest, policy: PathPolicy): Decision {
  const decision = decide(rule, request, policy);
  if (!decision.allowed) return decision;
  const alias = { ...request, path: request.path + GIT_SUFFIX };
  const other = decide({ allow: EVERYTHING, deny: rule.deny }, alias, policy);
  return other.allowed ? decision : where(other, "the protocol is git");
}

/** Where to look for a request that the second rule refuses. With no `denied`, among those that it does not allow. */
interface Lead {
  readonly denied?: Entry;
  readonly detour?: Approach;
}

/** The detours that `allowed` may take, in each length up to `longest`. */
function detourLeads(allowed: Entry, detours: readonly Approach[], longest: number): Lead[] {
  return detours.flatMap((detour) => {
    const { denial, verbs, servers } = detour;
    const shortest = Math.max(allowed.path.segments.length, detour.from(0).segments.length);
    const count = allowed.path.below && servers.includes("tRPC") ? longest + 2 - shortest : 1;
    const paths = Array.from({ length: count }, (_, more) => detour.from(shortest + more));
    const met = deniesOverlapping(
      allowed,
      paths.map((path) => ({ ...denial, verbs, path })),
    );
    return met.map((denied) => ({ denied, detour }));
  });
}

async function search(rule: Rule, bound: Rule, policy: PathPolicy, filler: string): Promise<Comparison> {
  const entries = [...rule.allow, ...rule.deny, ...bound.allow, ...bound.deny];
  const longest = 1 + Math.max(...entries.map(({ path }) => path.segments.length));
  const detours = bound.deny.flatMap((denial) => approachesTo(denial).slice(1));
  let doubt: string | undefined;
  let work = 0;
  for (const allowed of rule.allow) {
    const alone = { allow: [allowed], deny: rule.deny };
    if (!(await beyondRule(alone, bound))) continue;
    const uncovered = (await beyondRule(alone, { allow: bound.allow, deny: [] })) !== undefined;
    const leads: Lead[] = [
      ...(uncovered ? [{}] : []),
      ...deniesOverlapping(allowed, bound.deny).map((denied) => ({ denied })),
      ...detourLeads(allowed, detours, longest),
    ];
    if (wildcardMeetsLoose(allowed, [...rule.deny, ...leads.flatMap(({ denied }) => denied ?? [])])) {
      doubt ??= `a wildcard of '${allowed.text}' meets a deny entry that goes beyond ASCII`;
    }
    for (const { denied, detour } of leads) {
      if (
        detour &&
        needsBatch(detour) &&
        (await beyondRule(alone, { allow: EVERYTHING, deny: [detour.denial] }))
      )
        doubt ??= `a tRPC batch may lead from '${allowed.text}' to the deny entry '${detour.denial.text}'`;
      const judge = detour?.servers.includes("git") ? decideForGit : decide;
      for (const segments of pathsFor(allowed, denied, longest, filler)) {
        work += entries.length + segments.length;
        if (work > WORK_LIMITS.exampleSearchSteps)
          return { verdict: "undecided", reason: "the rules are too large to search" };
        for (const [verb, method] of METHOD_BY_VERB) {
          const mayDiffer = detour ? detour.verbs & verb : !allows(bound, verb, segments, allowed.sla);
          if (!mayDiffer || !allows(alone, verb, segments, allowed.sla)) continue;
          const path = `/${[...(policy.pathPrefix ?? []), ...segments].map(escaped).join("/")}`;
          const example = { method, path, sla: allowed.sla };
          const [own, other] = [judge(rule, example, policy), judge(bound, example, policy)];
          if (own.allowed && !other.allowed) return { verdict: "beyond", example, reason: other.reason };
          // A deny entry refuses under any policy, while a path that this policy refuses may pass under another.
          if (own.allowed || own.entry !== undefined) continue;
          doubt ??= `they differ on ${method} ${path}, but that request is refused: ${own.reason}`;
        }
      }
    }
  }
  return doubt ? { verdict: "undecided", reason: doubt } : { verdict: "within" };
}

/** "within" holds under any policy. An example is a request that, under `policy`, `rule` allows and `bound` refuses. */
export async function compareRules(rule: Rule, bound: Rule, policy: PathPolicy = {}): Promise<Comparison> {
  if (!(await beyondRule(rule, bound))) return { verdict: "within" };
  // An ordinary letter makes a more readable example, but only a search with an unused character proves that none exists.
  const readable = await search(rule, bound, policy, "x");
  if (readable.verdict === "beyond") return readable;
  const unused = unusedCharacter([...rule.allow, ...rule.deny, ...bound.allow, ...bound.deny]);
  return search(rule, bound, policy, decodeURIComponent(unused));
}
