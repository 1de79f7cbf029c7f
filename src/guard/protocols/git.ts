// Git's smart HTTP protocol (https://git-scm.com/docs/http-protocol). Fetching is a POST too, so rules see a read or
// a write of the repository in place of the request's own method and path.

import { TaperError } from "../../support/errors.js";
import type { ProtocolRequest, Translation } from "./protocol.js";

const METHOD_BY_SERVICE = new Map([
  ["git-upload-pack", "GET"],
  ["git-receive-pack", "POST"],
]);

const DOT_GIT = /\.git$/i;

/** The query must be exactly git's own, since servers differ on which of two `service` parameters counts. */
function splitService({
  method,
  segments,
  query,
}: ProtocolRequest): [path: readonly string[], service?: string] {
  if (method === "POST" && query === "") return [segments.slice(0, -1), segments.at(-1) ?? ""];
  const asksForRefs = method === "GET" && segments.slice(-2).join("/") === "info/refs";
  return asksForRefs ? [segments.slice(0, -2), /^service=(.*)$/.exec(query)?.[1] ?? ""] : [[]];
}

/** Servers take `shop`, `shop.git`, `shop/.git` and `shop.git/.git` for one repository. */
function repositoryOf(path: readonly string[]): string[] {
  const named = path.at(-1)?.toLowerCase() === ".git" ? path.slice(0, -1) : path;
  const repository = named.map((segment, at) =>
    at === named.length - 1 ? segment.replace(DOT_GIT, "") : segment,
  );
  if (repository.some((segment) => DOT_GIT.test(segment)))
    throw new TaperError("denied", "the path leads inside a git repository, or has .git twice");
  return repository;
}

export function translateGit(request: ProtocolRequest): Translation {
  const [path, service = ""] = splitService(request);
  const method = METHOD_BY_SERVICE.get(service);
  if (!method)
    throw new TaperError("denied", "this service takes only git's clone, fetch and push, over smart HTTP");
  // A host may serve its API beside git, where a reader's POST to .../contents/git-upload-pack would write a file.
  const type = `application/x-${service}-request`;
  if (request.method === "POST" && request.header("content-type") !== type)
    throw new TaperError("denied", `a POST to ${service} must have the Content-Type ${type}`);
  const repository = repositoryOf(path);
  const name = repository.at(-1);
  return {
    requests: [request.below(method, ...repository)],
    streamsBody: request.method === "POST",
    // So that a deny entry that is written with .git does not miss.
    aliases: name === undefined ? [] : [request.below(method, ...repository.slice(0, -1), `${name}.git`)],
  };
}
