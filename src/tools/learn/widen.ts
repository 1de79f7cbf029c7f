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

/** Enough that few of the hashes in `mayBeShared` collide. */
const SLOTS_PER_ENTRY = 128;
/** Bounds the memory of one round of merges. What it leaves out is found in the next. */
const MOST_GROUPS = 200_000;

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
  readonly members: Widened[];
  /** Which of its first member's wider entries it is. Keeping that entry itself would take several times the memory. */
  readonly choice: number;
  readonly firstWildcard: number;
}

/** FNV-1a. */
function hashOf(text: string): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < text.length; index++)
    hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193);
  return hash >>> 0;
}

/**
 * Tells whether a wider entry may stand for several of `entries`. Most stand for one, and there is one for each
 * segment of each path, so they are counted by hash and not kept. A collision only costs a needless group.
 */
function mayBeShared(entries: ReadonlySet<Widened>, widen: Widener): (text: string) => boolean {
  const counts = new Uint8ClampedArray(entries.size * SLOTS_PER_ENTRY + 1);
  const slotOf = (text: string): number => hashOf(text) % counts.length;
  for (const entry of entries) {
    for (const slot of new Set(widen(entry.draft).map(textOf).map(slotOf)))
      counts[slot] = (counts[slot] ?? 0) + 1;
  }
  return (text) => counts[slotOf(text)] !== 1;
}

/** The entries that each wider one could replace: the largest group first, and then the most specific. */
function groupsOf(entries: ReadonlySet<Widened>, widen: Widener): Group[] {
  const isShared = mayBeShared(entries, widen);
  const groups = new Map<string, Group>();
  for (const entry of entries) {
    for (const [choice, draft] of widen(entry.draft).entries()) {
      const text = textOf(draft);
      if (!isShared(text) || !fitsAnEntry(draft)) continue;
      const members = groups.get(text)?.members;
      if (members && members.at(-1) !== entry) members.push(entry);
      if (!members && groups.size < MOST_GROUPS)
        groups.set(text, { members: [entry], choice, firstWildcard: draft.segments.indexOf("*") });
    }
  }
  return [...groups.values()].sort(
    (a, b) => b.members.length - a.members.length || b.firstWildcard - a.firstWildcard,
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
  for (const { members, choice } of groupsOf(entries, widen)) {
    const remaining = members.filter((member) => entries.has(member));
    if (entries.size <= most || remaining.length < 2) continue;
    replace(entries, remaining, widen((members[0] as Widened).draft)[choice] as Draft);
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
  for (let depth = deepest; depth >= 0; depth--) while (merge(entries, subtreeAt(depth), most));
  undoNeedless(entries, most);
  return [...entries];
}
