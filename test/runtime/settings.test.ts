import { randomBytes } from "node:crypto";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, test, vi } from "vitest";
import { Configuration } from "../../src/runtime/node/configuration.js";
import { fromOptions, loadSettings } from "../../src/settings/load.js";
import { keyWarning } from "../../src/token/key-ring.js";
import { scratch } from "../support/scratch.js";

const load = (options) => loadSettings(fromOptions(options));
const hex = (bytes) => Buffer.from(bytes).toString("hex");
const SAVED_AS = {
  plain: (text) => Buffer.from(text),
  LF: (text) => Buffer.from(`${text}\n`),
  CRLF: (text) => Buffer.from(`${text}\r\n`),
  "blank lines": (text) => Buffer.from(`${text}\n  \n\n`),
  BOM: (text) => Buffer.from(`\ufeff${text}\r\n`),
  "UTF-16LE": (text) => Buffer.from(`\ufeff${text}\r\n`, "utf16le"),
  "UTF-16BE": (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
};

afterEach(() => vi.unstubAllEnvs());

describe.each(Object.keys(SAVED_AS))("a file saved as %s", (form) => {
  const saved = SAVED_AS[form];
  const key = Buffer.from("fbff".repeat(32), "hex");

  test("gives the same text, number and list", () => {
    const settings = load({
      adminPassword: saved(" pä ss "),
      port: saved("81"),
      trustedProxies: saved("::1, 10.0.0.0/8"),
    });
    expect([settings.adminPassword, settings.port, settings.trustedProxies.length]).toEqual([
      " pä ss ",
      81,
      2,
    ]);
  });

  test.each([
    hex(key),
    hex(key).toUpperCase(),
    key.toString("base64url"),
    key.toString("base64").replace(/.{64}/, "$&\n"),
  ])("gives the same key from %s", (text) =>
    expect(hex(load({ secretKey: saved(text) }).secretKey)).toBe(hex(key)),
  );

  test("gives the same key from text that is neither hex nor base64", () => {
    const phrase = "neither hex, nor base64, but long enough!";
    expect(hex(load({ secretKey: saved(phrase) }).secretKey)).toBe(hex(Buffer.from(phrase)));
  });
});

test("raw keys are taken byte for byte, a final newline byte included", () => {
  for (const raw of [
    Buffer.from("a".repeat(32)),
    Buffer.concat([randomBytes(31), Buffer.from("\n")]),
    Buffer.from(`ff00${"81".repeat(45)}0a`, "hex"),
  ]) {
    const { secretKey, previousSecretKeys } = load({ secretKey: raw, previousSecretKeys: raw });
    expect([hex(secretKey), previousSecretKeys.map(hex)]).toEqual([hex(raw), [hex(raw)]]);
  }
});

test.each([
  [{ secretKey: `${"ab".repeat(16)}\n` }, "secretKey: has 16 bytes"],
  [{ previousSecretKeys: `${"ab".repeat(32)},abcd` }, "previousSecretKeys: has 2 bytes"],
  [{ secretPassword: "\u001b[32mgreen" }, "secretPassword: has a control"],
  [{ secretPassword: "\n" }, "secretPassword: is empty"],
  [{ adminPassword: Buffer.from([0x63, 0x61, 0x66, 0xe9]) }, "adminPassword: not UTF-8"],
  [{ port: "80a" }, "port: '80a'"],
  [{ defaultLifetime: "0" }, "defaultLifetime: "],
  [{ requireApiKey: "SOMETIMES" }, "ALWAYS, TOKENS"],
  [{ trustedProxies: "10.0.0.1/99" }, "trustedProxies: "],
  [{ issuer: "https://a.example/?q" }, "issuer: "],
  [{ corsOrigins: "https://a.example/app" }, "has a path"],
  [{ secretPasswordToKeyLength: 130 }, "multiple of 8"],
  [{ maxStaleness: "500ms" }, "revocationLag"],
  [{ tlsCert: "cert.pem" }, "both or neither"],
  [{ users: [{ organization: "a", name: "b", passwordHash: "plain" }] }, "users: [0].passwordHash"],
  [{ secretkey: "x" }, "did you mean secretKey"],
  [{ secretPassword: Promise.resolve("forgot to await") }, "secretPassword: must be text"],
  [{ secretKey: "/run/secrets/taper/production/secretKey.hex" }, "looks like a path"],
  [{ storageKey: "/run/secrets/taper/storageKey123" }, "looks like a path"],
])("%j is refused by name", (options, message) => {
  expect(() => load(options)).toThrow(message);
});

test("a flag wins over the environment, and that over a file, mounted as Kubernetes does it", () => {
  const secretsDir = scratch();
  mkdirSync(join(secretsDir, "..data"));
  for (const name of ["port", "host", "maxPageSize"]) {
    writeFileSync(join(secretsDir, "..data", name), "1\n");
    symlinkSync(join("..data", name), join(secretsDir, name));
  }
  vi.stubEnv("TAPER_PORT", "2");
  vi.stubEnv("TAPER_HOST", "2");
  vi.stubEnv("TAPER_MAX_PAGE_SIZE", "");
  expect(new Configuration({ secretsDir, port: "3" }).load()).toMatchObject({
    port: 3,
    host: "2",
    maxPageSize: 1,
  });
});

test("null, and the port variable that Kubernetes injects, count as unset", () => {
  vi.stubEnv("TAPER_PORT", "tcp://192.0.2.1:8080");
  expect([
    load({ adminPassword: null }).adminPassword,
    new Configuration({ secretsDir: scratch() }).load().port,
  ]).toEqual([undefined, 8080]);
});

test("a misspelt variable or file is pointed out", () => {
  const secretsDir = scratch();
  for (const name of ["secret-key.txt", "README.md", "storageKey"]) writeFileSync(join(secretsDir, name), "");
  vi.stubEnv("TAPER_TRUSTED_PROXY", "::1");
  vi.stubEnv("TAPER_USER", "a/b");
  expect(new Configuration({ secretsDir }).nearMisses()).toEqual([
    "'TAPER_TRUSTED_PROXY' is not a setting; did you mean TAPER_TRUSTED_PROXIES?",
    "'secret-key.txt' is not a setting; did you mean secretKey?",
  ]);
});

test("a weak password works with a warning, unless a key wins over it", () => {
  expect(keyWarning(load({ secretPassword: "changeme" }))).toContain("weak");
  expect(keyWarning(load({ secretPassword: "changeme", secretKey: "ab".repeat(32) }))).toBeUndefined();
});
