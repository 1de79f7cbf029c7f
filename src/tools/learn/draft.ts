// An allow entry that is being learned, in a form that is easy to widen.

import { parseEntry } from "../../access/rules/entry.js";
import { parsePath, type Refusal } from "../../access/rules/path.js";
import { type PathPolicy, type Verb, verbOf } from "../../access/rules/policy.js";
import { readingsOf } from "../../access/rules/readings.js";
import { escaped, UNSPELLABLE } from "../../access/rules/spelling.js";
import { proceduresOf } from "../../access/rules/trpc.js";
import { invalid } from "../../support/errors.js";
import { quote } from "../../support/text.js";
import type { Call } from "../audit/calls.js";

export interface Draft {
  readonly verb: Verb | "all";
  /** As they are written in an entry. */
  readonly segments: readonly string[];
  /** Whether longer paths match too. */
  readonly below: boolean;
  readonly sla: string | undefined;
  /** Why it matches more than was seen, where no entry could be exact. */
  readonly inexact?: string | undefined;
}

const VERBS = ["read", "write", "delete"] as const;
const PLAIN_SLA = /^[\w.~@+=-]{1,200}$/;
/** What no entry can spell, and the mark that the log puts in place of a secret. */
const GAP = new RegExp(`${UNSPELLABLE.source}|\\[secret\\]`, "u");
/** An entry of this length is never too long. A longer one may still fit, since an escape counts as one character. */
const SURELY_FITS = 256;

export function textOf({ verb, segments, below, sla }: Draft): string {
  // A final * would also match the path above it, while */** needs that segment to be there.
  const ending = segments.at(-1) === "*" ? ["**"] : below ? ["*"] : [];
  return `${verb}:/${[...segments, ...ending].join("/")}${sla === undefined ? "" : `:${sla}`}`;
}

export function fitsAnEntry(draft: Draft): boolean {
  const text = textOf(draft);
  try {
    return text.length <= SURELY_FITS || Boolean(parseEntry(text, "allow"));
  } catch {
    return false;
  }
}

/** Keeps what comes before the first gap and after the last, with a wildcard between. */
function spelled(segment: string): string {
  const [first = "", ...others] = segment.split(GAP);
  const last = others.at(-1);
  return last === undefined ? escaped(first) || "*" : `${escaped(first)}*${escaped(last)}`;
}

function draftOf(verb: Verb, reading: readonly string[], sla: string | undefined): Draft {
  const segments = reading.map(spelled);
  const inexact = segments.some((segment) => segment.includes("*"))
    ? "no entry can spell a part of the path"
    : undefined;
  let draft: Draft = { verb, segments, below: false, sla, inexact };
  for (let kept = Math.min(segments.length - 1, SURELY_FITS); !fitsAnEntry(draft); kept--)
    draft = {
      verb,
      segments: segments.slice(0, kept),
      below: true,
      sla,
      inexact: "the path is too long for an entry",
    };
  return draft;
}

/** A rule must allow every reading of an ambiguous path, and the members of a batch in each of them. */
function pathsToAllow({ path, batch }: Call): readonly (readonly string[])[] {
  const refuse = ({ refusal }: Refusal): never => {
    throw invalid(`no rule can allow ${quote(path)}: ${refusal}`);
  };
  const parsed = parsePath(path);
  const found =
    "segments" in parsed ? { readings: [parsed.segments] } : parsed.hasReadings ? readingsOf(path) : parsed;
  if ("refusal" in found) return refuse(found);
  if (!batch) return found.readings;
  const members = proceduresOf(found.readings, `${path}?batch`);
  if ("refusal" in members) return refuse(members);
  return [
    ...found.readings,
    ...members.procedures.flatMap(({ likely, segments }) => (likely ? [segments] : [])),
  ];
}

function draftsOf(call: Call, policy: PathPolicy): Draft[] {
  const { method, sla } = call;
  const verb = verbOf(method, policy);
  if (!verb) throw invalid(`no verb covers the method ${quote(method)}; give it one with --extra-methods`);
  // Only an entry with no SLA can have allowed a request whose SLA no entry can name.
  const named = sla !== undefined && PLAIN_SLA.test(sla) ? sla : undefined;
  return pathsToAllow(call).map((reading) => draftOf(verb, reading, named));
}

export function byText(drafts: readonly Draft[]): Map<string, Draft> {
  return new Map(drafts.map((draft) => [textOf(draft), draft]));
}

/** The fewest entries that allow these calls and, as far as an entry can say so, nothing else. */
export function exactDrafts(calls: readonly Call[], policy: PathPolicy): Draft[] {
  const seen = byText(calls.flatMap((call) => draftsOf(call, policy)));
  const has = (draft: Draft): boolean => seen.has(textOf(draft));
  const needed = [...seen.values()].filter(
    (draft) => draft.sla === undefined || !has({ ...draft, sla: undefined }),
  );
  const joined = needed.map(
    (draft): Draft => (VERBS.every((verb) => has({ ...draft, verb })) ? { ...draft, verb: "all" } : draft),
  );
  return [...byText(joined).values()];
}
