// Mutants of src/guard.
// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the snippets are source text

import { group } from "../group.js";

export default [
  ...group(
    "guard",
    ["guard/guard", "guard/remote/answer-cache", "guard/options"],
    [
      [
        "a local no passes",
        'if (!allowed) throw refusalOf(grant, "denied", reason); if (grant.usageLimit',
        "if (grant.usageLimit",
      ],
      [
        "a remote no passes",
        'if (!allowed) throw new TaperError("denied", reason); return { ...verdict',
        "return { ...verdict",
      ],
      ["a credential is kept for ever", "nowMs >= cached.untilMs"],
      ["a credential serves any caller", "sameCredentials(cached.headers, headers)", "true"],
      ["a credential serves any address", "\\n${address}`", "`"],
      ["a credential serves any request", "!permits(cached, request)"],
      ["a waiting request is not decided", "permits(cached, query.request)", "true"],
      ["a remote guard leaves the audience to Taper", "misdirected !== undefined"],
      ["a principal is shared", "principal: copyOf(principal)", "principal"],
      ["other credentials ride free", "spent.get(request) === token", "spent.has(request)"],
      ["any prefix is stripped", "head !== usual"],
      ["a redirect is followed", 'JSON.stringify(body), redirect: "manual",', "JSON.stringify(body),"],
      ["no store needs no consent", "location === undefined && revocation !== false"],
      [
        "an X-Api-Token can be cached",
        '"x-api-token": apiToken, "cache-control": "no-store"',
        '"x-api-token": apiToken',
      ],
      ["writeHead overrides the guard", "parameter === given ? others : parameter", "parameter"],
    ],
  ),
  ...group(
    "checkpoint",
    ["guard/options"],
    [
      [
        "a local guard has none",
        "readCredentials(headers), origin, checkpoint)",
        "readCredentials(headers), origin)",
      ],
    ],
  ),
  ...group(
    "guard",
    ["guard/remote/answer-cache"],
    [["a waiting request takes a stale answer", "cached && nowMs < cached.untilMs &&", "cached &&"]],
  ),
  ...group(
    "batches",
    ["access/trpc"],
    [["an older Taper is believed", "if (query.request) recheckProcedures(answer, query.request);", ""]],
  ),
  ...group(
    "organizations",
    ["guard/organizations"],
    [
      [
        "a local guard does not ask",
        "readCredentials(headers), origin, checkpoint)",
        "readCredentials(headers), origin, { ...checkpoint, organizations: undefined })",
      ],
      ["an older Taper is believed", "stranger !== undefined"],
    ],
  ),
  ...group(
    "mounts",
    ["guard/mounts"],
    [
      ["basePath is left out", '(hasBasePath(request) ? "" : basePath)', '""'],
      ["basePath is put back twice", '(hasBasePath(request) ? "" : basePath)', "basePath"],
    ],
  ),
  ...group(
    "protocols",
    ["guard/protocols/trpc", "guard/protocols/git", "guard/protocols/mcp"],
    [
      ["any path is the endpoint", "endpoint.some((segment, at) => segment !== path.segments[at])"],
      ["a WebSocket passes", 'header("upgrade")?.toLowerCase().includes("websocket")'],
      [
        "only the first request is judged",
        "[...requests, ...aliases].entries()",
        "requests.slice(0, 1).entries()",
      ],
      ["aliases are not judged", "[...requests, ...aliases].entries()", "requests.entries()"],
      [
        "a stranger's body is read",
        "const caller = await check(undefined);",
        "await translateRequest(protocol, incoming); const caller = await check(undefined);",
      ],
    ],
  ),
  ...group(
    "git",
    ["guard/protocols/git"],
    [
      ["a POST has any content type", 'request.header("content-type") !== type'],
      ["a push is a read", '["git-receive-pack", "POST"]', '["git-receive-pack", "GET"]'],
      ["a POST has any query", 'method === "POST" && query === ""', 'method === "POST"'],
      ["the first service counts", "/^service=(.*)$/", "/service=([^&]*)/"],
      [".git heeds case", "DOT_GIT = /\\.git$/i", "DOT_GIT = /\\.git$/"],
      ["a path leads inside a repository", "repository.some((segment) => DOT_GIT.test(segment))"],
    ],
  ),
  ...group("trpc", ["guard/protocols/trpc"], [["further segments pass", "beyond !== undefined"]]),
  ...group(
    "mcp",
    ["guard/protocols/mcp"],
    [
      ["a batch is not named", 'envelope.kind === "array"'],
      ["a stray field passes", "envelope.size > envelope.parts.length"],
      ["a lookalike field passes", "lookalike !== undefined"],
      ["any content type passes", '!JSON_IN_UTF8.test(request.header("content-type") ?? "")'],
      ["headers may disagree", "assertHeadersAgree(request, message);", ""],
      ["a session serves any subject", "(this.#key(), utf8(subject))", "(this.#key())"],
      ["an unknown method connects", "METHODS.get(method);", "METHODS.get(method) ?? connecting;"],
      [
        "a replayed list is whole",
        "headers: { ...headers, ...cors, [SESSION]: shown }, filter }",
        "headers: { ...headers, ...cors, [SESSION]: shown }, filter: message && filter }",
      ],
      ["a compressed reply passes", '(header("content-encoding") ?? "identity") !== "identity"'],
    ],
  ),
];
