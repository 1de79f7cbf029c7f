// A tRPC server runs other procedures than its path seems to name. `/trpc/a,b?batch=1` runs both `a` and `b`, and
// under Express `/trpc/x/a` runs `a`. A check is not told that tRPC is behind it, or where, so it allows for both.

import { type Refusal, withoutQuery } from "./path.js";
import { isDotSegment } from "./spelling.js";
import { WORK_LIMITS } from "./work-limits.js";

/** The path of a procedure that a request may run. */
export interface Procedure {
  readonly segments: readonly string[];
  /** Whether an allow entry must match it. Any other is a long shot, which only a deny entry can refuse. */
  readonly likely: boolean;
}

const TOO_MANY = { refusal: "the tRPC batch has too many different members to judge" };

export const USUAL_ENDPOINT = "trpc";
/** tRPC 10 takes any value for a yes, and Express's query parser also reads `batch[]` and `[batch]` as `batch`. */
const BATCH_PARAMETER = /(?:^\??|&)\[?batch(?:$|[&=[\]])/;
/** Only these are decoded, since `URLSearchParams` takes microseconds for each escape that is not UTF-8. */
const ESCAPE_IN_BATCH = /%(?:5[bd]|6[1238]|74)/gi;

function asksForBatch(target: string): boolean {
  const query = target.indexOf("?");
  if (query < 0) return false;
  return BATCH_PARAMETER.test(target.slice(query + 1).replace(ESCAPE_IN_BATCH, decodeURIComponent));
}

/** `target` with no more of its query than a decision needs, since the rest may hold secrets. */
export function withoutPrivateQuery(target: string): string {
  const path = withoutQuery(target);
  return /[,%]/.test(path) && asksForBatch(target) ? `${path}?batch=1` : path;
}

const hasComma = (segment: string): boolean => segment.includes(",");
const isEndpoint = (segment = ""): boolean =>
  segment.length === 4 && segment.toLowerCase() === USUAL_ENDPOINT;

/** What may be run for each place at which the server may be mounted. Some come more than once. */
function* candidates(segments: readonly string[], isBatch: boolean): Generator<Procedure> {
  const last = segments.at(-1) ?? "";
  for (const [depth, segment] of segments.entries()) {
    const isUsual = isEndpoint(segments[depth - 1]);
    if (isBatch) {
      const mount = segments.slice(0, depth);
      const likely = isUsual || hasComma(segment);
      // Express's adapter reads only the last segment, and the others read all that follows the mount.
      const names = new Set(`${segments.slice(depth).join("/")},${last}`.split(","));
      for (const name of names) yield { segments: [...mount, ...name.split("/").filter(Boolean)], likely };
    } else if (isUsual && depth < segments.length - 1) {
      yield { segments: [...segments.slice(0, depth), last], likely: false };
    }
  }
}

/** What `target` may run beside its own path. `readings` are its decoded segments, in each way of reading it. */
export function proceduresOf(
  readings: readonly (readonly string[])[],
  target: string,
): { readonly procedures: readonly Procedure[] } | Refusal {
  const found = new Map<string, Procedure>();
  let characters = 0;
  for (const segments of readings) {
    const isBatch = segments.some(hasComma) && asksForBatch(target);
    // A batch is split once for each segment.
    if (isBatch) characters += segments.length * segments.join("").length;
    if (characters > WORK_LIMITS.trpcCharacters) return TOO_MANY;
    for (const procedure of candidates(segments, isBatch)) {
      if (procedure.segments.some(isDotSegment)) return { refusal: "the tRPC batch has a dot segment" };
      const key = procedure.segments.join("\n");
      if (!found.get(key)?.likely) found.set(key, procedure);
      characters += key.length;
      if (found.size > WORK_LIMITS.trpcProcedures || characters > WORK_LIMITS.trpcCharacters) return TOO_MANY;
    }
  }
  return { procedures: [...found.values()] };
}

/** A quick test that rules out most paths. */
export function mayRunOthers(segments: readonly string[]): boolean {
  return segments.some((segment) => isEndpoint(segment) || hasComma(segment));
}
