// Mutants of src/gateway.
// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the snippets are source text

import { group } from "../group.js";

export default [
  ...group(
    "discovery",
    ["gateway/discovery"],
    [
      ["a variable has any ending", '${endings.join("|")}', ".*"],
      ["a reserved variable is set", "!RESERVED.test(name)", "true"],
    ],
  ),
  ...group(
    "gateway",
    ["gateway/relaying"],
    [
      ["any subject passes", "!upstream.admits(subject)"],
      ["the ceiling is ignored", "assertUnderCeiling(route, answer, request);", ""],
      ["the rule is ignored", "decide(terms.rule, request, policy);", "{ allowed: true };"],
      ["a request spends no use", "answer.cacheMs === 0 || body", "body"],
      ["any key is a token", "if (!TOKEN_SHAPE.test(key)) return;", ""],
      ["two different tokens pass", "token !== undefined && token !== key"],
      ["a token follows a redirect", "mayLeave: !followsRedirects", "mayLeave: true"],
      ["a header overrides the method", "OVERRIDING_HEADER.test(name)"],
      ["a field overrides the method", "OVERRIDING_FIELD.exec(plain)?.[1]", "undefined"],
      ["an upgrade passes", "headers.upgrade !== undefined"],
      ["key headers are passed on", "keyNames.includes(name) || SET_BY_GATEWAY", "SET_BY_GATEWAY"],
      ["cookies are passed on", "ABOUT_THE_CALLER.test(name)"],
      ["a token in a field is passed on", "unescapedBytes(field).includes(token)"],
      ["every reply header is passed on", "WITHHELD.test(name)"],
      ["a link leaves the upstream's root", "`${pathname}/`.startsWith(`${root}/`)", "true"],
      ["a header shows the secret", "if (mask) value = mask.text(value);", ""],
      [
        "a compressed reply is not read",
        "const encoding = encodingOf(given);",
        "const encoding = undefined;",
      ],
      ["a redirect is followed", 'redirect: "manual", cache: "no-store"', 'cache: "no-store"'],
    ],
  ),
  ...group(
    "gateway",
    ["gateway/masking"],
    [["a split secret passes", "this.#safeLength(bytes, held.length)", "bytes.length"]],
  ),
  ...group(
    "gateway",
    ["gateway/upstreams"],
    [
      ["the secret travels in the clear", 'source && url.protocol !== "https:" && !isLoopback(url)', "false"],
      ["a subject is negated", "/^[^!/\\s]+\\/[^!/\\s]+$/", "/^[^/\\s]+\\/[^/\\s]+$/"],
    ],
  ),
  ...group(
    "gateway",
    ["system/gateway"],
    [["a new ceiling spares open streams", "if (current !== route)", "if (false)"]],
  ),
  ...group(
    "gateway",
    ["gateway/clients"],
    [["a revoked stream goes on", "else this.#doom(watch, () => outcome);", ""]],
  ),
  ...group(
    "gateway",
    ["gateway/asking"],
    [
      ["a byte range is asked for", "dropByteRange(this.headers);", ";"],
      ["a byte range is delivered", "assertNoByteRange(status, given);", ";"],
    ],
  ),
];
