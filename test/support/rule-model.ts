// The rule language written a second time, naively and from its description, with nothing shared with src/.

const VERBS = { GET: "read", PUT: "write", DELETE: "delete" };

const asWritten = (text) => text;
/** Right for text with at most one mark on a letter. */
const anyForm = (text) => text.toUpperCase().toLowerCase().normalize("NFD").replaceAll("i\u0307", "i");

/** The tests ask about the same few segments millions of times. */
const answers = new Map();

function glob(pattern, actual, denying) {
  if (!answers.has(pattern)) answers.set(pattern, [new Map(), new Map()]);
  const known = answers.get(pattern)[Number(denying)];
  if (!known.has(actual)) known.set(actual, matches(pattern, actual, denying));
  return known.get(actual);
}

function matches(pattern, actual, denying) {
  const fold = denying ? anyForm : asWritten;
  const [prefix, suffix] = pattern.split("*").map(decodeURIComponent).map(fold);
  const text = fold(actual);
  if (suffix === undefined) return prefix === text;
  return text.length >= prefix.length + suffix.length && text.startsWith(prefix) && text.endsWith(suffix);
}

function resourceMatches(resource, path, denying) {
  if (resource === "*") return true;
  const written = resource.split("/").filter(Boolean);
  const open = ["*", "**"].includes(written.at(-1));
  const parts = open ? written.slice(0, -1) : written;
  const startsWith = (rest) =>
    rest.length >= parts.length && parts.every((part, i) => glob(part, rest[i], denying));
  if (resource.startsWith("/")) return startsWith(path) && (open || path.length === parts.length);
  const collection = anyForm(path[0] ?? "");
  if (collection === "system") return false;
  if (["users", "tokens", "apikeys"].includes(collection) && written.length > 1) return false;
  return startsWith(path.slice(1));
}

export function entryMatches(entry, { method, segments, sla }, denying = false) {
  const [verb, resource, entrySla] = entry.split(":");
  if (verb !== "all" && verb !== VERBS[method]) return false;
  return (!entrySla || entrySla === sla) && resourceMatches(resource, segments, denying);
}

export const listMatches = (list, request) => list.some((entry) => entryMatches(entry, request));

export function ruleAllows({ allow, deny }, request) {
  return listMatches(allow, request) && !deny.some((entry) => entryMatches(entry, request, true));
}

/** The model knows nothing of tRPC or git. access/detours.test.ts holds such refusals to the real checks. */
export const isDetour = (reason = "") => /, where (a tRPC server|the protocol is git)/.test(reason);

/** One step that some server takes, on a list of segments. */
export const SERVER_STEPS = {
  decode: (segments) => segments.map(decodeURIComponent),
  splitAtSlashes: (segments) => segments.flatMap((segment) => segment.split("/")),
  splitAtBackslashes: (segments) => segments.flatMap((segment) => segment.split("\\")),
  mergeSlashes: (segments) => segments.filter((segment, at) => segment || at === segments.length - 1),
  dropParameters: (segments) => segments.map((segment) => segment.split(";")[0]),
  dropLastParameters: (segments) => segments.with(-1, segments.at(-1).split(";")[0]),
  cutAtSemicolon: (segments) => segments.join("\0").split(";")[0].split("\0"),
};
