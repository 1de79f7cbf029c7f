// Mutants of src/http.
// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the snippets are source text

import { group } from "../group.js";

export default [
  ...group(
    "http",
    ["issuer/tokens/login"],
    [["a query is ignored", "!schema && Object.keys(query).length === 0", "!schema"]],
  ),
  ...group(
    "uses",
    ["issuer/authorization/use-limits"],
    [["a route spends none", 'if (permit !== "self") await spendUse(', "if (false) await spendUse("]],
  ),
  ...group(
    "keys",
    ["issuer/directory/api-keys"],
    [["a narrowed login comes with full rights", 'route.narrows && caller.via !== "token"']],
  ),
  ...group(
    "routes",
    ["issuer/tokens/pair-administration"],
    [["routes ask no rule", "assertAllowed(caller, route.method, ownPath(route.path, params))", "{}"]],
  ),
  ...group(
    "administration",
    ["issuer/tokens/pair-administration"],
    [
      ["anyone lists pairs", "byRule(); } function listing", "; } function listing"],
      ["a pair is ended through any user", "{ organization, userName: name, id }", "{ id }"],
    ],
  ),
  ...group(
    "proxies",
    ["http/proxy-checks", "http/forward"],
    [
      ["any peer is a proxy", "!isTrustedProxy(origin.peer, issuer.settings.trustedProxies)"],
      ["a no is a 200", "if (!allowed) throw denied(reason);", ""],
      ["a doubled URI passes", "/[ \\t]/.test(target)"],
      ["a preflight passes for permission", "!proxyRoutes.some((route) => route.path === path)", "true"],
      ["a silent proxy is the client", '!incoming.header("x-forwarded-for")'],
      ["two pairs may disagree", "read: undisputedRequest", "read: forwardedRequest"],
      ["Envoy's check is steered", "ENVOY_TARGET.test(sent)"],
      ["Envoy's mark is ignored", 'head.header("taper-check") === "envoy"'],
      ["a forged header passes", "TAPER_HEADER.test(name) && !IDENTITY_HEADER.test(name)"],
      ["headers beyond Node's count go unseen", "rawHeaders.length >= 2 * MOST_HEADERS"],
    ],
  ),
  ...group(
    "oauth",
    ["http/oauth"],
    [
      ["an audience is dropped", "audience: parseTargets(form)", "audience: undefined"],
      ["an actor is dropped", "form.actor_token || form.actor_token_type"],
    ],
  ),
  ...group(
    "service",
    ["issuer/arrowhead/service-tokens"],
    [
      ["unbound needs no right", "if (request.query.unbound)", "if (false)"],
      [
        "management needs no right",
        "assertAllowed(caller, method, `/tokens/${organizationOf(caller)}`)",
        "{}",
      ],
      [
        "a provider's own key needs no right",
        'assertAllowed(caller, "POST", `/services/${caller.grant.subject}`);',
        "",
      ],
    ],
  ),
  ...group(
    "guard",
    ["guard/guard", "guard/remote/answer-cache", "guard/options"],
    [
      ["a yes outlives a rotated secret", "Math.min(grant.expiresAt, secretEndsAt)", "grant.expiresAt"],
      ["an upgrade passes as a preflight", ' || head.header("upgrade")', ""],
      [
        "a use-limited yes is kept",
        'caller.via === "token" && caller.grant.usageLimit === undefined',
        'caller.via === "token"',
      ],
      ["any service's word is believed", "isBelieved ? claimed : undefined", "claimed"],
    ],
  ),
  ...group(
    "manage",
    ["issuer/authorization/manage"],
    [
      ["routes do not ask", "const manages = route.manages !== false;", "const manages = false;"],
      ["one use gives lasting rights", "if (route.lasting)", "if (false)"],
    ],
  ),
  ...group(
    "authority",
    ["issuer/authorization/authority"],
    [["a caller is judged before its body", "(await call.received(route.bodyLimit))", "undefined"]],
  ),
  ...group(
    "boundaries",
    ["token/boundaries"],
    [
      [
        "introspection spends no use",
        "await spendUse(call.issuer, caller.grant); return json(200, await introspect",
        "return json(200, await introspect",
      ],
      [
        "a password's yes is kept",
        'caller.via === "token" && caller.grant.usageLimit',
        "caller.grant.usageLimit",
      ],
      ["a yes outlives its token", "Math.min(grant.expiresAt, secretEndsAt)", "secretEndsAt"],
    ],
  ),
  ...group(
    "checkpoint",
    ["http/proxy-checks"],
    [["a proxy has none", "call.origin, checkpoint)", "call.origin)"]],
  ),
  ...group(
    "by name",
    ["issuer/tokens/revoke-by-name"],
    [
      ["plain HTTP has no other sites", "return origin !== undefined &&", "return false &&"],
      ["Sec-Fetch-Site is ignored", 'site !== "same-origin" && site !== "none"'],
    ],
  ),
  ...group(
    "lists",
    ["http/listing"],
    [
      ["all users ignores deny", "if (ofAll || (heedsDenials", "if ((ofAll && !names) || (heedsDenials"],
      ["expand ignores deny", "heedsDenials && givesRecords(query)", "heedsDenials && !names"],
      ["all keys ignores deny", "if (ofAll || (heedsDenials", "if ((ofAll && names) || (heedsDenials"],
    ],
  ),
  ...group(
    "workloads",
    ["issuer/directory/workloads"],
    [["its list ignores deny", 'workloads", { heedsDenials: true })', 'workloads")']],
  ),
  ...group(
    "side doors",
    ["issuer/revocations/side-doors"],
    [
      [
        "a dead caller revokes by name",
        "const issuer = actingAs(call.issuer, caller);",
        "const { issuer } = call;",
      ],
    ],
  ),
  ...group(
    "organizations",
    ["guard/organizations"],
    [
      [
        "a proxy check does not ask",
        "call.origin, checkpoint)",
        "call.origin, { ...checkpoint, organizations: undefined })",
      ],
    ],
  ),
  ...group("proxies", ["system/proxies"], [["any upgrade passes", "refuseTunnel(request, incoming);", ""]]),
  ...group(
    "sign-in",
    ["issuer/directory/sign-in"],
    [["it manages unasked", "request.manage ?? false", "request.manage"]],
  ),
  ...group(
    "lists",
    ["http/listing", "issuer/directory/workloads"],
    [
      ["none heeds deny", "ofAll || (heedsDenials && givesRecords(query))"],
      ["the wrong path governs", 'kind === "workloads" ? "apiKeys" : kind', "kind"],
    ],
  ),
];
