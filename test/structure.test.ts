import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import manifest from "../package.json";
import { VERSION } from "../src/support/version.js";
import { ROOT } from "./support/scratch.js";

const LAYERS = [
  "support",
  "access",
  "contract",
  "settings",
  "token",
  "store",
  "issuer",
  "http",
  "guard",
  "gateway",
  "runtime",
  "client",
  "tools",
  "cli",
];

const sources = readdirSync(join(ROOT, "src"), { recursive: true })
  .filter((path) => path.endsWith(".ts"))
  .map((path) => {
    const text = readFileSync(join(ROOT, "src", path), "utf8");
    return {
      path,
      text,
      imports: [...text.matchAll(/(?:from |import\()"([^"]+)"(?:;|\))/g)].map(([, name]) => name),
    };
  });
const breaking = (test) => sources.filter(test).map(({ path }) => path);
const layerOf = (path) => LAYERS.indexOf(path.split("/")[0]);

test("imports point downward only", () => {
  expect(breaking(({ path }) => layerOf(path) < 0)).toEqual([]);
  const upward = ({ path, imports }) =>
    imports.some((name) => name.startsWith(".") && layerOf(join(dirname(path), name)) > layerOf(path));
  expect(breaking(upward)).toEqual([]);
});

/** The files that `paths` import, directly or through others. Imports of types count. */
function reachedFrom(paths) {
  const reached = new Set();
  const visit = (path) => {
    for (const name of sources.find((source) => source.path === path).imports) {
      const file = join(dirname(path), name).replace(/\.js$/, ".ts");
      if (name.startsWith(".") && !reached.has(file)) reached.add(file) && visit(file);
    }
  };
  paths.forEach(visit);
  return [...reached];
}

test("the gateway and the remote guard reach nothing of the issuer, its routes or its store", () => {
  const reached = reachedFrom(breaking(({ path }) => /^(gateway|guard\/remote)\//.test(path)));
  expect(reached).toContain("contract/credentials.ts");
  expect(reached.filter((path) => /^(http|issuer|store|token)\//.test(path))).toEqual([]);
});

test("no file of the client imports itself by way of others", () => {
  expect(breaking(({ path }) => path.startsWith("client/") && reachedFrom([path]).includes(path))).toEqual(
    [],
  );
});

test("only the Node runtime and the command use Node, and access/ reads no clock", () => {
  expect(
    breaking(
      ({ path, text }) =>
        /"node:|\bprocess\.\w|\bBuffer\b/.test(text) && !/^(cli|runtime\/node)\//.test(path),
    ),
  ).toEqual([]);
  expect(
    breaking(({ path, text }) => path.startsWith("access/") && /\.now\(\)|new Date\(\)/.test(text)),
  ).toEqual([]);
});

test("the source imports exactly the declared dependencies, and knows its version", () => {
  const packages = sources.flatMap(({ imports }) =>
    imports.flatMap((name) => /^(?!node:)(@[^/]+\/)?\w[^/]*/.exec(name)?.[0] ?? []),
  );
  expect([...new Set(packages)].sort()).toEqual(Object.keys(manifest.dependencies).sort());
  expect(VERSION).toBe(manifest.version);
});

test("within the issuer, each folder imports only from those before it", () => {
  const order = [
    "revocations",
    "authentication",
    "authorization",
    "tokens",
    "directory",
    "arrowhead",
    "oauth",
  ];
  const roomOf = (path) => (path.startsWith("issuer/") ? order.indexOf(path.split("/")[1]) : -1);
  const inRooms = ({ path }) => /^issuer\/.*\//.test(path);
  expect(breaking((source) => inRooms(source) && roomOf(source.path) < 0)).toEqual([]);
  const upward = ({ path, imports }) =>
    imports.some((name) => roomOf(join(dirname(path), name)) > roomOf(path));
  expect(breaking((source) => inRooms(source) && upward(source))).toEqual([]);
});

test("the core reaches a protocol adapter only where the parts are put together", () => {
  const isAdapter = (path) => /\/(arrowhead|oauth)\//.test(path);
  const reaching = ({ path, imports }) => !isAdapter(path) && imports.some(isAdapter);
  expect(breaking(reaching).sort()).toEqual([
    "cli/program.ts",
    "http/route-table.ts",
    "store/store.ts",
    "store/users.ts",
  ]);
});

test("nothing that serves a request parses a whole rule without yielding to the event loop", () => {
  const blocking = /\b(parseRule|parseEntries)\(|\b(ruleSchema|templateSchema)\b/;
  // The one exception parses a single entry, once, as it is loaded.
  expect(breaking(({ path, text }) => /^(contract|http|issuer)\//.test(path) && blocking.test(text))).toEqual(
    ["contract/preflight.ts"],
  );
});
