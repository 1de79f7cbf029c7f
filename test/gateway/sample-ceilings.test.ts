// Readers copy the ceilings in the manual and the examples, so none may reach a route that makes or shows a credential.
// When a sample or a vendor's package gains a route, read what the route returns before adding it to the cases.

import { readdirSync, readFileSync } from "node:fs";
import { join, relative } from "node:path";
import { describe, expect, test } from "vitest";
import { decide } from "../../src/access/rules/decide.js";
import { ruleSchema } from "../../src/access/schemas.js";
import { readYaml } from "../../src/settings/document.js";
import { blocksOf } from "../support/pages.js";
import { ROOT } from "../support/scratch.js";
import { anthropicRoutes, githubRoutes, openaiRoutes, stripeRoutes } from "../support/vendor-routes.js";

const read = (file) => readFileSync(join(ROOT, file), "utf8");
const { routes: ROUTES, entries: ENTRIES } = readYaml(read("test/cases/sample-ceilings.yaml")).value;

/** By `url`: the vendor's routes, and some that give a credential, which show that the list was read in full. */
const VENDORS = {
  "https://api.openai.com/v1": {
    routes: openaiRoutes(),
    unsafe: ["POST /realtime/client_secrets", "POST /chatkit/sessions", "POST /organization/admin_api_keys"],
  },
  "https://api.anthropic.com": {
    routes: anthropicRoutes(),
    unsafe: ["POST /v1/tunnels/{}/reveal_token"],
  },
  "https://api.stripe.com": {
    routes: stripeRoutes(),
    // An invoice and a customer's source each hold a `client_secret`.
    unsafe: ["POST /v1/ephemeral_keys", "GET /v1/invoices/{}", "GET /v1/customers/{}/sources"],
  },
  "https://api.github.com": {
    routes: githubRoutes(),
    unsafe: [
      "GET /repos/{}/{}", // temp_clone_token
      "GET /repos/{}/{}/pulls/{}", // the same, for each branch
      "GET /repos/{}/{}/contents/{}", // a token in download_url
      "GET /repos/{}/{}/tarball/{}", // a token in Location
      "GET /repos/{}/{}/secret-scanning/alerts",
      "GET /repos/{}/{}/hooks",
      "GET /repos/{}/{}/actions/variables",
      "POST /repos/{}/{}/keys",
      "POST /repos/{}/{}/actions/runners/registration-token",
    ],
  },
};

const FILES = ["docs", "examples"]
  .flatMap((folder) => readdirSync(join(ROOT, folder), { recursive: true, withFileTypes: true }))
  .filter((entry) => entry.isFile())
  .map((entry) => relative(ROOT, join(entry.parentPath, entry.name)))
  .concat("README.md");

/** A page has gateway files in YAML blocks, in here-documents, and as literals in code, which read as YAML too. */
function documentsOf(file) {
  const text = read(file);
  if (file.endsWith(".yaml")) return [text];
  return [
    ...blocksOf(text, "yaml"),
    ...(text.match(/(?<=<<'END'\n)upstreams:.*?(?=^END$)/gms) ?? []),
    ...(text.match(/^( +)upstreams: \[$.*?^\1\]/gms) ?? []),
  ];
}

const SAMPLES = FILES.flatMap((file) =>
  documentsOf(file)
    .filter((document) => document.includes("ceiling:"))
    .flatMap((document) => readYaml(document).value.upstreams ?? [])
    .map((upstream) => ({ ...upstream, file })),
);

const isMadeUp = (url) => /^127\.0\.0\.1$|\.example\.com$/.test(new URL(url).hostname);

/** The guide's stand-in is on loopback, but its readers are told to put GitHub in its place. */
const vendorOf = ({ name, url }) =>
  name === "acme/github" && isMadeUp(url) ? "https://api.github.com" : url;

const REAL_SAMPLES = SAMPLES.filter((sample) => !isMadeUp(vendorOf(sample)));

/** GitHub also serves a repository's routes by its id, and does not list those. */
const spellingsOf = (path) => new Set([path, path.replace("/repos/{}/{}", "/repositories/{}")]);

/** The routes that some request can reach. A parameter can be anything, so it is given what each entry has there. */
function reached({ ceiling, ambiguousPaths }, routes) {
  const rule = ruleSchema.parse(ceiling);
  const wanted = ceiling.allow.map((entry) => entry.replace(/\*+/g, "x").split("/"));
  const fill = (path, segments) =>
    path
      .split("/")
      .map((segment, at) => (segment === "{}" ? (segments[at] ?? "x") : segment.replaceAll("{}", "x")))
      .join("/");
  return [...new Set(routes)].filter((route) => {
    const [method, template] = route.split(" ");
    return [...spellingsOf(template)].some((path) =>
      wanted.some(
        (segments) => decide(rule, { method, path: fill(path, segments) }, { ambiguousPaths }).allowed,
      ),
    );
  });
}

test("every ceiling in the manual and the examples is found", () => {
  const written = FILES.flatMap((file) =>
    (read(file).match(/\bceiling"?:\s+(\{|#|allow|deny)/g) ?? []).map(() => file),
  );
  expect(SAMPLES.map(({ file }) => file)).toEqual(written);
});

test("each sample is an allow list, for a vendor that these tests know", () => {
  for (const sample of REAL_SAMPLES) {
    const where = `${sample.name} in ${sample.file}`;
    expect(Object.keys({ ...VENDORS, ...ENTRIES }), where).toContain(vendorOf(sample));
    // No pattern names every package, so npm's sample denies the one subtree that holds the rest of a registry.
    if (sample.url === "https://registry.npmjs.org") expect(sample.ceiling.deny).toContain("all:/-/*");
    else expect(Object.keys(sample.ceiling), where).toEqual(["allow"]);
  }
});

describe.each(Object.entries(VENDORS))("%s", (url, { routes, unsafe }) => {
  const samples = REAL_SAMPLES.filter((sample) => vendorOf(sample) === url);

  test("its samples reach just the routes in the cases", () => {
    const found = samples.flatMap((sample) => reached(sample, routes));
    expect(new Set(found)).toEqual(new Set(ROUTES[url]));
  });

  test("they reach no route that is known to give a credential, as a wide ceiling would", () => {
    expect(reached({ ceiling: { allow: ["all:*"] } }, routes)).toEqual(expect.arrayContaining(unsafe));
    for (const sample of samples) expect(reached(sample, unsafe), sample.file).toEqual([]);
  });

  test("each of their entries names a route", () => {
    for (const { ceiling, file } of samples)
      for (const entry of ceiling.allow)
        expect(reached({ ceiling: { allow: [entry] } }, routes), `${entry} in ${file}`).not.toEqual([]);
  });
});

test("each sample for Anthropic can count tokens, as Claude Code does", () => {
  const samples = REAL_SAMPLES.filter(({ url }) => url === "https://api.anthropic.com");
  expect(samples).not.toEqual([]);
  for (const sample of samples)
    expect(reached(sample, ["POST /v1/messages/count_tokens"]), sample.file).toHaveLength(1);
});

test.each(Object.keys(ENTRIES))("the samples for %s have just the entries in the cases", (url) => {
  const entries = REAL_SAMPLES.filter((sample) => sample.url === url).flatMap(
    ({ protocol = "http", ceiling }) => ceiling.allow.map((entry) => `${protocol} ${entry}`),
  );
  expect(new Set(entries)).toEqual(new Set(ENTRIES[url]));
});
