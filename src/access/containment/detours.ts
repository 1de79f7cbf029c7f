// A deny entry also refuses some paths that it does not match, because a server would take them for one that it does:
// tRPC runs `/trpc/admin.keys` for `/trpc/x/admin.keys`, and a git host serves `payroll.git` for `payroll`.
// Such a path is a detour. A rule that allows it, and lacks the deny entry, goes beyond a rule that has the entry.

import { type Entry, READ, WRITE } from "../rules/entry.js";
import {
  ANY_SEGMENT,
  looseSegmentOf,
  type Pattern,
  type Segment,
  segmentFits,
  segmentOf,
} from "../rules/pattern.js";
import { GIT_SUFFIX } from "../rules/spelling.js";
import { USUAL_ENDPOINT } from "../rules/trpc.js";

/** A way to reach what `denial` matches. */
export interface Approach {
  readonly denial: Entry;
  readonly verbs: number;
  /** The servers that take the detour. Empty for the paths that the entry itself matches. */
  readonly servers: readonly ("git" | "tRPC")[];
  /** The paths that take this way. Where they come in many lengths, those that are nearest to `length` segments. */
  from(length: number): Pattern;
  /** The denied paths to which some of those lead. */
  to(paths: Pattern): Pattern;
}

const TRPC = segmentOf(USUAL_ENDPOINT);

/** The names that `segment` matches once `.git` is added, less those that it matches already. */
function namesBeforeGit({ text, wild, prefix, suffix, loose }: Segment): Segment[] {
  const like = loose ? looseSegmentOf : segmentOf;
  const cut = (whole: string, length = GIT_SUFFIX.length): string => whole.slice(0, -length);
  if (!wild) return text.endsWith(GIT_SUFFIX) ? [like(cut(text))] : [];
  if (suffix.endsWith(GIT_SUFFIX)) return [like(prefix, cut(suffix))];
  if (!GIT_SUFFIX.endsWith(suffix)) return [];
  // The prefix may reach into the added letters too, as that of `payroll.*` does.
  const shared = [1, 2, 3, 4].filter(
    (length) => length + suffix.length <= GIT_SUFFIX.length && prefix.endsWith(GIT_SUFFIX.slice(0, length)),
  );
  return [...(suffix ? [like(prefix, "")] : []), ...shared.map((length) => like(cut(prefix, length)))];
}

/** The segments up to the procedure's name, if `denied` can match a procedure of a tRPC server. */
function mountOf({ segments, excluded }: Pattern): readonly Segment[] | undefined {
  const mount = segments.slice(0, -1);
  if (mount.some(({ text }) => text === USUAL_ENDPOINT)) return mount;
  // A scope names an organisation. Were `all:globex` taken for the procedure `/trpc/globex`, it would be in every rule's way.
  const isScopeOfOneName = excluded.length > 0 && mount.length === 1;
  const last = mount.at(-1);
  return last && !isScopeOfOneName && segmentFits(last, USUAL_ENDPOINT) ? mount.with(-1, TRPC) : undefined;
}

/** Every way to the paths that `denial` matches, the direct one first. */
export function approachesTo(denial: Entry): Approach[] {
  const { path: denied, verbs } = denial;
  const approaches: Approach[] = [{ denial, verbs, servers: [], from: () => denied, to: (paths) => paths }];
  const last = denied.segments.at(-1);
  if (!last) return approaches;
  const to = (paths: Pattern): Pattern => ({
    ...paths,
    segments: [...paths.segments.slice(0, denied.segments.length - 1), last],
  });
  const endingIn = (start: readonly Segment[], name: Segment): Pattern => ({
    segments: [...start, name],
    below: false,
    excluded: denied.excluded,
  });
  const mount = mountOf(denied);
  const belowMount = (start: readonly Segment[], name: Segment) => (length: number) =>
    endingIn([...start, ...Array<Segment>(Math.max(1, length - start.length - 1)).fill(ANY_SEGMENT)], name);
  if (mount) approaches.push({ denial, verbs, servers: ["tRPC"], from: belowMount(mount, last), to });
  // Git has no request that rules see as a DELETE.
  const git = { denial, verbs: verbs & (READ | WRITE), to };
  for (const name of namesBeforeGit(last)) {
    if (name.text === "") continue;
    const repository = endingIn(denied.segments.slice(0, -1), name);
    approaches.push({ ...git, servers: ["git"], from: () => repository });
    if (mount) approaches.push({ ...git, servers: ["git", "tRPC"], from: belowMount(mount, name) });
  }
  return approaches;
}

/** Whether only a tRPC batch takes the detour. That is so for a server below `trpc`, such as one for each tenant. */
export function needsBatch({ denial, servers }: Approach): boolean {
  return servers.includes("tRPC") && mountOf(denial.path)?.at(-1)?.text !== USUAL_ENDPOINT;
}
