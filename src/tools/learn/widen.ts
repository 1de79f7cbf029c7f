// Makes a learned rule shorter, by letting one entry with a wildcard stand for several exact ones.
//
// A verb or an SLA is never widened. Places where many paths differ are widened first, since those are likely to be
// ids or file names. Whole subtrees are the last resort, and the deepest go first.

import { type Draft, fitsAnEntry, textOf } from "./draft.js";

/** An entry of the rule, with the exact entries that it stands for. */
export interface Widened {
  readonly draft: Draft;
  readonly sources: readonly Draft[];
}

/** Gives the wider entries that could replace this one. */
type Widener = (draft: Draft) => Draft[];

/** A number, a UUID, or a hash such as a commit's. */
const ID = /^(\d+|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|[0-9a-f]{16,})$/i;

function withAnyIds(draft: Draft): Draft {
  return { ...draft, segments: draft.segments.map((segment) => (ID.test(segment) ? "*" : segment)) };
}

const withWildcards: Widener = (draft) => [
  withAnyIds(draft),
  // The first segment is left alone, since it usually names a different part of the service.
  ...draft.segments.map((_, depth) => ({ ...draft, segments: draft.segments.with(depth, "*") })).slice(1),
];

function subtreeAt(depth: number): Widener {
  return (draft) =>
    draft.segments.length < depth
      ? []
      : [{ ...draft, segments: draft.segments.slice(0, depth), below: true }];
}

function alone(draft: Draft): Widened {
  return { draft, sources: [draft] };
}

interface Group {
  readonly draft: Draft;
  readonly members: Set<Widened>;
}

/** The entries that each wider one could replace: the largest group first, and then the most specific. */
function groupsOf(entries: Iterable<Widened>, widen: Widener): Group[] {
  const groups = new Map<string, Group>();
  for (const entry of entries) {
    for (const draft of widen(entry.draft).filter(fitsAnEntry)) {
      const text = textOf(draft);
      groups.set(text, { draft, members: (groups.get(text)?.members ?? new Set<Widened>()).add(entry) });
    }
  }
  const firstWildcard = ({ draft }: Group): number => draft.segments.indexOf("*");
  return [...groups.values()].sort(
    (a, b) => b.members.size - a.members.size || firstWildcard(b) - firstWildcard(a),
  );
}

function replace(entries: Set<Widened>, members: readonly Widened[], draft: Draft): void {
  for (const member of members) entries.delete(member);
  entries.add({ draft, sources: members.flatMap(({ sources }) => sources) });
}

/** Merges until there are at most `most` entries. False if it merged nothing. */
function merge(entries: Set<Widened>, widen: Widener, most: number): boolean {
  const before = entries.size;
  if (before <= most) return false;
  for (const { draft, members } of groupsOf(entries, widen)) {
    const remaining = [...members].filter((member) => entries.has(member));
    if (entries.size > most && remaining.length > 1) replace(entries, remaining, draft);
  }
  return entries.size < before;
}

/** A late, large merge can leave room to undo earlier, small ones. */
function undoNeedless(entries: Set<Widened>, most: number): void {
  for (const entry of [...entries].sort((a, b) => a.sources.length - b.sources.length)) {
    if (entries.size - 1 + entry.sources.length > most) return;
    entries.delete(entry);
    for (const source of entry.sources) entries.add(alone(source));
  }
}

/** Puts a wildcard in place of every segment that looks like an id. */
export function generalized(drafts: readonly Draft[]): Draft[] {
  return drafts.map((draft) => {
    const wider = withAnyIds(draft);
    if (textOf(wider) === textOf(draft) || !fitsAnEntry(wider)) return draft;
    return { ...wider, inexact: draft.inexact ?? "the path has an id" };
  });
}

/** Gives more than `most` entries only if there are more combinations of verb and SLA than that. */
export function widenedToFit(drafts: readonly Draft[], most: number): Widened[] {
  const entries = new Set(drafts.map(alone));
  while (merge(entries, withWildcards, most));
  const deepest = drafts.reduce((depth, { segments }) => Math.max(depth, segments.length), 0);
  for (let depth = deepest; depth >= 0; depth--) merge(entries, subtreeAt(depth), most);
  undoNeedless(entries, most);
  return [...entries];
}
