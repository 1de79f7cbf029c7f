// The rule language written a second time, naively and from its description, with nothing shared with src/.

const VERBS = { GET: "read", PUT: "write", DELETE: "delete" };

const glob = (pattern, text) => {
  const [prefix, suffix] = pattern.split("*");
  if (suffix === undefined) return pattern === text;
  return text.length >= prefix.length + suffix.length && text.startsWith(prefix) && text.endsWith(suffix);
};

function resourceMatches(resource, path) {
  if (resource === "*") return true;
  const written = resource.split("/").filter(Boolean);
  const open = ["*", "**"].includes(written.at(-1));
  const parts = open ? written.slice(0, -1) : written;
  const startsWith = (rest) => rest.length >= parts.length && parts.every((part, i) => glob(part, rest[i]));
  if (resource.startsWith("/")) return startsWith(path) && (open || path.length === parts.length);
  const collection = path[0]?.toLowerCase();
  if (collection === "system") return false;
  if (["users", "tokens", "apikeys"].includes(collection) && written.length > 1) return false;
  return startsWith(path.slice(1));
}

export function entryMatches(entry, { method, segments, sla }) {
  const [verb, resource, entrySla] = entry.split(":");
  if (verb !== "all" && verb !== VERBS[method]) return false;
  return (!entrySla || entrySla === sla) && resourceMatches(resource, segments);
}

export const listMatches = (list, request) => list.some((entry) => entryMatches(entry, request));

export function ruleAllows({ allow, deny }, request) {
  if (!listMatches(allow, request)) return false;
  const folded = { ...request, segments: request.segments.map((segment) => segment.toLowerCase()) };
  return !deny.some((entry) => entryMatches(entry.toLowerCase(), folded));
}
