// Mutants of src/access.
// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the snippets are source text

import { group } from "../group.js";

export default [
  ...group(
    "rules",
    ["access/cases", "access/paths", "access/properties"],
    [
      ["a path has no bound", "if (isTooLong(written))", "if (false)"],
      ["deny is ignored", "if (denying)", "if (false)"],
      ["deny heeds case", "lowerCase ??= segments.map(foldCase)", "lowerCase ??= segments"],
      ["lookalikes are not folded", 'foldLetters(text).replace(DOTTED_I, "i")', "text.toLowerCase()"],
      ["any verb matches", "applies = entry.verbs & verb &&", "applies ="],
      ["any SLA matches", "entry.sla === undefined || entry.sla === sla", "true"],
      [
        "a scope reaches reserved collections",
        "written.length === 1 ? SYSTEM_COLLECTION : RESERVED_COLLECTIONS",
        "SYSTEM_COLLECTION",
      ],
      ["a deny entry takes an SLA", 'sla !== undefined && list === "deny"'],
      ["an SLA entry covers any", "sla === undefined || sla === entry.sla", "true"],
      ["containment lets the ends overlap", "inner.text.length >= outer.text.length - 1", "true"],
      ["a bound's deny list is ignored", "escapedDenial(rule, bound.deny, spend)", "undefined"],
      ["an encoded slash passes", "/%2f/i.test(path)"],
      ["a doubled escape passes", '[/%[0-9a-f]{2}/i, "a doubled escape"],', ""],
      ["a backslash passes", '[/\\\\/, "a backslash"],', ""],
      ["a semicolon passes", '[/;/, "a semicolon"],', ""],
      ["a fragment passes", 'path.includes("#")'],
      ["a dot segment passes", "if (isDotSegment(segment))", "if (false)"],
      ["an empty segment passes", 'segment === ""'],
    ],
  ),
  ...group(
    "narrow",
    ["issuer/tokens/login"],
    [
      ["limitAllow is not compared", "beyondAllowList(wish.limitAllow, parent.rule.allow)"],
      ["extraDeny replaces the deny list", "[...inherited, ...extraDeny]", "extraDeny"],
      ["the deny list has no bound", "if (deny.length <= MAX_ENTRIES)", "if (true)"],
      ["a child outlives its parent", "wanted, parent.expiresAt,", "wanted,"],
      ["maxLifetime is ignored", ", timing.now + timing.maxLifetime)", ")"],
      ["depth has no bound", "ancestorIds.length > MAX_DEPTH"],
    ],
  ),
  ...group(
    "uses",
    ["issuer/authorization/use-limits"],
    [["a use-limited token has children", "refuseUseLimited(parent);", ""]],
  ),
  ...group(
    "keys",
    ["issuer/directory/api-keys"],
    [
      ["an unknown address is bound to nothing", "asked && !address"],
      ["a token sheds allowedIps", "isWithin(address, networks) ? undefined", "true ? undefined"],
      ["bindToIp is ignored", "ip === address?.text", "true"],
      ["a wider network passes for a narrower", "bits <= inner.bits", "true"],
    ],
  ),
  ...group(
    "revoke",
    ["issuer/revocations/revocation"],
    [
      [
        "a child is not in its parent's line",
        "const lineage = lineageBelow(parent);",
        "const lineage = parent.lineage;",
      ],
    ],
  ),
  ...group(
    "proxies",
    ["http/proxy-checks", "http/forward"],
    [
      [
        "any hop is believed",
        "hops.length > 0 && isTrustedProxy(address, trustedProxies)",
        "hops.length > 0",
      ],
      ["any Worker is a proxy", "address?.text !== ANY_WORKER", "true"],
      ["pathPrefix is not compared", "segment !== segments[depth]"],
    ],
  ),
  ...group(
    "manage",
    ["issuer/authorization/manage"],
    [
      [
        "binding an address sheds it",
        "narrowBindings(parent.bindings, requested)",
        "narrowBindings({ ...parent.bindings, ...(wish.bindToIp && { manage: undefined }) }, requested)",
      ],
    ],
  ),
  ...group(
    "boundaries",
    ["token/boundaries"],
    [
      ["a token takes another key", "keyId === own ?", "true ?"],
      [
        "a sealed need for a key is ignored",
        'keyId === undefined ? { code: "api_key_required"',
        'false ? { code: "api_key_required"',
      ],
      ["a pair asks for manage back", "if (own === undefined) return undefined;", "return undefined;"],
    ],
  ),
  ...group(
    "audience",
    ["access/audience"],
    [
      ["any audience will do", "bound.includes(audience)", "true"],
      [
        "a check that names none takes any",
        "audience !== undefined && bound.includes",
        "audience === undefined || bound.includes",
      ],
      ["a child widens it", "asked.every((name) => own.includes(name))", "true"],
      ["it manages", "if (child.audience) child.manage = false;", ""],
    ],
  ),
  ...group(
    "checkpoint",
    ["guard/options"],
    [["requireAudience is ignored", ": !requireAudience)", ": true)"]],
  ),
  ...group(
    "by name",
    ["issuer/tokens/revoke-by-name"],
    [
      [
        "an id spares descendants",
        "tokenIdsOf(grant).map((id) => subjectScopedId(",
        "tokenIdsOf(grant).slice(-1).map((id) => subjectScopedId(",
      ],
      ["an id counts under any subject", "`${subject} ${tokenId}`", "`any ${tokenId}`"],
    ],
  ),
  ...group(
    "workloads",
    ["issuer/directory/workloads"],
    [
      [
        "a claim matches across types",
        "members.includes(wanted)",
        "members.some((member) => member == wanted)",
      ],
      ["a stranger's event passes", "RISKY_EVENTS.includes(event)"],
      ["a claim is a pattern", "literalSegment(`${value}`)", "`${value}`"],
      ["it always manages", "written.manage ?? false", "true"],
      ["no claim need be exact", "if (fixesSomeClaim(claims))", "if (true)"],
      ["no claim need name a tenant", "if (fixesTenant(claims, tenantClaims))", "if (true)"],
    ],
  ),
  ...group(
    "signed",
    ["issuer/tokens/signed"],
    [
      [
        "it sheds an address",
        '"bound_ip" }, lostBySigning: "that this one is tied to an address"',
        '"bound_ip" }, lostBySigning: null',
      ],
      [
        "it sheds allowedIps",
        '"allowed_ips" }, lostBySigning: "that this one is tied to an address"',
        '"allowed_ips" }, lostBySigning: null',
      ],
      ["it sheds a need for a key", '"that this one needs its API key"', "null"],
    ],
  ),
  ...group(
    "escapes",
    ["access/paths"],
    [
      ["a dot above hides an overlap", '.replace(/^\\u0307/, "")', ""],
      ["an escape stands for a slash", "if (UNSPELLABLE.test(text))", "if (false)"],
      ["deny heeds the normal form", 'list === "deny" && !isAscii(prefix + (suffix ?? ""))'],
      ["a value is a dot segment", "|| isDotSegment(value)", ""],
      ["every-reading is the default", 'policy.ambiguousPaths === "every-reading"', "true"],
      [
        "one reading is enough",
        "for (const segments of path.readings)",
        "for (const segments of path.readings.slice(0, 1))",
      ],
      ["a reading has a dot segment", "return segments.some(isDotSegment)", "return false"],
      ["a reading has a control character", "ESCAPED_CONTROL.test(text)"],
      ["a reading is overlong UTF-8", "OVERLONG.test(text)"],
      ["no server splits at a backslash", '(path) => path.replaceAll("\\\\", BREAK),', ""],
      ["no server drops parameters", '(path) => path.replace(/;[^\\n]*/g, ""),', ""],
      ["readings have no bound", "decoded.size > WORK_LIMITS.readings"],
    ],
  ),
  ...group(
    "side doors",
    ["issuer/revocations/side-doors"],
    [
      [
        "a child sheds its audience",
        "unknown> = { ...parent };",
        "unknown> = { ...parent, audience: undefined };",
      ],
    ],
  ),
  ...group(
    "claims",
    ["access/workloads/claims"],
    [
      [
        "a pattern's start is ignored",
        "!text.startsWith(prefix) || !text.endsWith(suffix)",
        "!text.endsWith(suffix)",
      ],
      [
        "a pattern's end is ignored",
        "!text.startsWith(prefix) || !text.endsWith(suffix)",
        "!text.startsWith(prefix)",
      ],
      ["an inner part may be missing", "if (found < 0) return false;", "if (found < 0) continue;"],
      ["parts may overlap", "at + suffix.length <= text.length", "true"],
    ],
  ),
  ...group(
    "batches",
    ["access/trpc"],
    [
      [
        "members are not judged",
        "decideProcedures(rule, request, verb, [path.segments], decision)",
        "decision",
      ],
      [
        "members of a reading are not judged",
        "decideProcedures(rule, request, verb, path.readings, first)",
        "first",
      ],
      ["the usual endpoint is not likely", "isUsual || hasComma(segment)", "hasComma(segment)"],
      ["a comma is not likely", "isUsual || hasComma(segment)", "isUsual"],
      ["Express's last segment is not judged", '.join("/")},${last}`', '.join("/")}`'],
      ["a guard hides the batch", "`${path}?batch=1`", "path"],
      ["members have no bound", "found.size > WORK_LIMITS.trpcProcedures"],
    ],
  ),
  ...group(
    "review",
    ["issuer/directory/workload-review"],
    [
      ["the text after a tenant may be missing", "start.includes(after, before.length + 1)", "true"],
      ["the text before a tenant may be missing", "end.slice(0, -after.length - 1).includes(before)", "true"],
      ["one alternative fixes the tenant", ".every(fixes)", ".some(fixes)"],
      ["a negation passes", "negationFaults(workload.claims),", ""],
    ],
  ),
];
