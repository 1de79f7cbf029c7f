// From the calls that a job made to the smallest allow list that covers them.

import { Cover } from "../../access/containment/coverage.js";
import { MAX_LIST_BYTES, parseEntry } from "../../access/rules/entry.js";
import type { PathPolicy } from "../../access/rules/policy.js";
import { invalid } from "../../support/errors.js";
import type { Call } from "../audit/calls.js";
import { byText, exactDrafts, textOf } from "./draft.js";
import { generalized, type Widened, widenedToFit } from "./widen.js";

export interface LearnSettings extends PathPolicy {
  readonly maxEntries: number;
  /** Whether segments that look like ids become wildcards. */
  readonly generalize?: boolean | undefined;
}

export interface Learned {
  readonly allow: string[];
  /** One for each entry that allows more than was seen. */
  readonly notes: string[];
}

/** Whether `outer` allows every request that `inner` does. */
function contains(outer: string, inner: string): boolean {
  return new Cover([parseEntry(outer, "allow")]).covers(parseEntry(inner, "allow"));
}

function noteOn({ draft, sources }: Widened, maxEntries: number): string[] {
  const reason =
    sources.length > 1
      ? `it stands for ${sources.length} entries, to keep within ${maxEntries}`
      : draft.inexact;
  return reason === undefined ? [] : [`${textOf(draft)} allows more than was seen: ${reason}`];
}

export function learn(calls: readonly Call[], settings: LearnSettings): Learned {
  const exact = exactDrafts(calls, settings);
  const drafts = settings.generalize ? [...byText(generalized(exact)).values()] : exact;
  // A list is bounded in bytes too, which entries with many escapes can reach first.
  for (let most = settings.maxEntries; ; most = Math.floor(most * 0.75)) {
    const entries = widenedToFit(drafts, most);
    if (entries.length > most)
      throw invalid(
        `the calls have ${entries.length} combinations of verb and SLA, so they need as many entries`,
      );
    const texts = [...new Set(entries.map(({ draft }) => textOf(draft)))];
    const allow = texts
      .filter((text) => !texts.some((other) => other !== text && contains(other, text)))
      .sort();
    if (allow.join("").length > MAX_LIST_BYTES) continue;
    const kept = entries.filter(({ draft }) => allow.includes(textOf(draft)));
    return { allow, notes: kept.flatMap((entry) => noteOn(entry, most)).sort() };
  }
}
