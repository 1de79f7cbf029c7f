// Mutants of src/token, src/runtime, src/settings and src/support.

import { group } from "../group.js";

export default [
  ...group(
    "token",
    ["issuer/tokens/login"],
    [
      ["a token has no bound", "if (text.length > MAX_TOKEN_BYTES) { throw new", "if (false) { throw new"],
      ["inflation has no bound", "{ maxOutputLength: MAX_INFLATED_BYTES }", "{}"],
    ],
  ),
  ...group(
    "http",
    ["issuer/tokens/login"],
    [
      ["a repeated field passes", "seen?.has(name)"],
      ["a message quotes secrets", "withoutSecrets(start)", "start"],
    ],
  ),
  ...group(
    "cipher",
    ["faults/fuzz"],
    [
      ["the tag is not checked", "decipher.final();", ""],
      [
        "spare bits give a second spelling",
        "CLEAN_ENDINGS[ciphertext.length % 4]?.includes(ciphertext.slice(-1)) === false",
      ],
      ["IVs repeat", "randomFillSync(ivPool);", ""],
    ],
  ),
  ...group(
    "boundaries",
    ["token/boundaries"],
    [
      ["the cache compares only the tag", "entry?.text === text ? entry.token : undefined", "entry?.token"],
      [
        "unknown headers pass",
        'z.strictObject({ alg: z.literal("dir"),',
        'z.object({ alg: z.literal("dir"),',
      ],
    ],
  ),
  ...group(
    "providers",
    ["issuer/authentication/identity-providers"],
    [
      [
        "keys come over plain HTTP",
        'url.protocol === "http:" && isLoopback(url)',
        'url.protocol === "http:"',
      ],
    ],
  ),
  ...group(
    "signed",
    ["issuer/tokens/signed"],
    [
      ["it has no lineage", "decodeLineage(lineage, claims.depth)", 'decodeLineage("[]", 0)'],
      ["a short RSA key signs", "bits < LEAST_RSA_BITS"],
    ],
  ),
  ...group(
    "side doors",
    ["issuer/revocations/side-doors"],
    [
      ["unknown claims pass", "z.strictObject({ sub: z.string(),", "z.object({ sub: z.string(),"],
      ["every request is over a binding", "bound.has(request)", "true"],
    ],
  ),
  ...group(
    "provider proxy",
    ["system/provider-proxy"],
    [["loopback is proxied", '"127.0.0.0/8", "::1", "0.0.0.0", "::",', ""]],
  ),
  ...group(
    "restore",
    ["system/restore"],
    [
      [
        "a store in use is replaced",
        'code.startsWith("SQLITE_BUSY")) throw invalid(',
        'code.startsWith("SQLITE_BUSY")) return void invalid(',
      ],
      ["a damaged backup passes", '(await firstValue("pragma integrity_check(1)")) !== "ok"'],
    ],
  ),
  ...group(
    "postgres",
    ["system/postgres-faults"],
    [["channel binding is not required", "requireChannelBinding(this);", ";"]],
  ),
  ...group(
    "postgres",
    ["store/postgres-url"],
    [
      ["an unsupported protection passes", "if (lost === undefined) return;", "return;"],
      ["one is lost over TCP", "assertNothingLost(usable);", ""],
    ],
  ),
  ...group("gateway", ["gateway/asking"], [["pipelining has no bound", "count > MOST_WAITING"]]),
  ...group("gateway", ["gateway/capacity"], [["a capacity has no bound", "this.#used + amount > limit"]]),
];
