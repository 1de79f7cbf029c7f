import type { PairFilter, PairTime } from "../../store/pairs.js";
import { invalid } from "../../support/errors.js";
import { field, sentence } from "../../support/sentence.js";
import { by } from "../audit.js";
import type { Caller } from "../authentication/caller.js";
import { type Issuer, nowOf, requireStore } from "../issuer.js";
import { endPairs } from "./revoke.js";

export const PURGE_MODES = ["refresh", "access", "created", "all"] as const;

const BATCH = 500;
const MOST_LISTED = 1000;

export interface PurgeRequest {
  readonly mode: (typeof PURGE_MODES)[number];
  readonly from?: number | undefined;
  readonly to?: number | undefined;
  readonly dryRun?: boolean | null | undefined;
}

/** For each mode: the time that a range applies to, and the time that must have passed. */
const TIMES: Record<PurgeRequest["mode"], { ranged: PairTime; passed?: PairTime }> = {
  refresh: { ranged: "refreshExpiresAt", passed: "endsAt" },
  access: { ranged: "accessExpiresAt", passed: "accessExpiresAt" },
  created: { ranged: "createdAt" },
  all: { ranged: "createdAt" },
};

const [MODE, FROM, TO] = [field("mode", "the mode"), field("from"), field("to")];

function filterFor({ mode, from, to }: PurgeRequest, now: number): PairFilter {
  const hasRange = from !== undefined || to !== undefined;
  if (mode === "created" && !hasRange)
    throw invalid(sentence`${MODE} created needs a range: ${FROM}, ${TO} or both`);
  if (mode === "all" && hasRange) throw invalid(sentence`${MODE} all takes no range`);
  if (from !== undefined && to !== undefined && from > to)
    throw invalid(sentence`${FROM} is later than ${TO}`);
  const { ranged, passed } = TIMES[mode];
  const times: [PairTime, ">=" | "<=", number][] = passed ? [[passed, "<=", now]] : [];
  if (from !== undefined) times.push([ranged, ">=", from]);
  if (to !== undefined) times.push([ranged, "<=", to]);
  return { times };
}

/** Removes pairs and revokes those still alive. `ids` has the first thousand. */
export async function purge(
  issuer: Issuer,
  caller: Caller,
  request: PurgeRequest,
): Promise<{ count: number; ids: string[] }> {
  const { pairs } = requireStore(issuer, "purging");
  const filter = filterFor(request, nowOf(issuer));
  if (request.dryRun) {
    const listed = await pairs.list(filter, 0, MOST_LISTED);
    return { count: await pairs.count(filter), ids: listed.map(({ id }) => id) };
  }
  const ids: string[] = [];
  let count = 0;
  // Each batch starts where the last one ended, so no pair is looked at twice. The search is a read, and the
  // write names its pairs, so that no other write waits while a million pairs are passed over.
  for (let after = 0, more = true; more; ) {
    const page = await pairs.list(filter, after, BATCH);
    const last = page.at(-1)?.seq;
    if (last === undefined) break;
    const batch = await endPairs(issuer, caller, { ...filter, seqs: page.map(({ seq }) => seq) }, BATCH);
    if (ids.length < MOST_LISTED) ids.push(...batch);
    count += batch.length;
    after = last;
    more = page.length === BATCH;
  }
  issuer.observer.audit({
    event: "changed",
    what: "purge",
    ...by(caller),
    detail: `${request.mode}: ${count}`,
    ended: count > 0 && { scope: "listed" },
  });
  return { count, ids: ids.slice(0, MOST_LISTED) };
}
