// Real git under `taper run`, with the settings that people have. Whatever they are, it goes through the gateway.

import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { asAdmin } from "../support/api.js";
import { gitJob, PAT, recorder } from "../support/git-job.js";
import { succeeds } from "../support/processes.js";
import { sharedTaper } from "../support/runtimes.js";
import { scratch } from "../support/scratch.js";

const taper = sharedTaper("Node");
let token;
beforeAll(async () => {
  token = await taper.token(asAdmin);
});
const start = (options) => gitJob(taper, token, options);
const rule = (base, prefix, name = "insteadOf") => `[url "${base}"]\n\t${name} = ${prefix}\n`;
const PUSH = "git commit -q --allow-empty -m second && git push -q";

/** Clones and pushes shop, and is refused payroll. */
async function expectConfined(job, { prefix = `${job.hub}/`, before = "", ...options } = {}) {
  const script = `${before}
    mkdir -p ~/work && cd ~/work
    git clone -q ${prefix}acme/shop.git && cd shop && ${PUSH}
    git clone -q ${prefix}acme/payroll.git 2>&1 || true`;
  expect(await succeeds(job.run(script, options))).toMatch(/remote: taper: .*no allow entry.*payroll/);
  expect(await job.lastSubject("acme/shop.git")).toBe("second");
  expect(job.direct).toEqual([]);
}

describe("the user's own rewriting", () => {
  test.each([
    ["a PAT for the host", ({ withPat, hub }) => rule(`${withPat}/`, `${hub}/`)],
    ["a PAT for an organisation", ({ withPat, hub }) => rule(`${withPat}/acme/`, `${hub}/acme/`)],
    [
      "a PAT for one repository",
      ({ withPat, hub }) => rule(`${withPat}/acme/payroll.git`, `${hub}/acme/payroll.git`),
    ],
    ["SSH for everything", ({ hub }) => rule("git@localhost:", `${hub}/`)],
    ["SSH for pushes", ({ hub }) => rule("git@localhost:", `${hub}/`, "pushInsteadOf")],
    [
      "a PAT for pushes to one repository",
      ({ withPat, hub }) => rule(`${withPat}/acme/shop.git`, `${hub}/acme/shop.git`, "pushInsteadOf"),
    ],
  ])("%s in ~/.gitconfig loses", async (_, settings) => {
    const job = await start();
    job.write(".gitconfig", `[core]\n\teditor = ed\n${settings(job)}`);
    await expectConfined(job, { before: 'test "$(git config core.editor)" = ed' });
  });

  test.each([
    ["the system's file", "system", ""],
    ["the XDG file", ".config/git/config", ""],
    ["an included file", "more", "[include]\npath = more"],
    ["a file that is included only below ~/work", "more", '[includeIf "gitdir:~/work/"]\npath = ~/more'],
  ])("it loses in %s", async (_, file, include) => {
    const job = await start({ files: { ".gitconfig": include } });
    job.write(
      file,
      rule(`${job.withPat}/acme/`, `${job.hub}/acme/`) +
        rule("git@localhost:acme/", `${job.hub}/acme/`, "pushInsteadOf"),
    );
    await expectConfined(job);
  });

  test("it loses in the environment", async () => {
    const job = await start();
    const env = {
      ...{ GIT_CONFIG_COUNT: "1", GIT_CONFIG_KEY_0: `url.${job.withPat}/acme/.insteadOf` },
      GIT_CONFIG_VALUE_0: `${job.hub}/acme/`,
      GIT_CONFIG_PARAMETERS: `'url.${job.withPat}/acme/pay.insteadOf=${job.hub}/acme/pay'`,
    };
    await expectConfined(job, { env });
  });

  test("it loses if the job adds it, and ~/.gitconfig is still the user's", async () => {
    const job = await start();
    await expectConfined(job, { before: `git config --global url.${job.withPat}/.insteadOf ${job.hub}/` });
    expect(readFileSync(join(job.home, ".gitconfig"), "utf8")).toContain("insteadOf");
  });

  test("a shorthand leads to the gateway too", async () => {
    const job = await start();
    job.write(".gitconfig", rule(`${job.withPat}/`, "hub:"));
    await expectConfined(job, { prefix: "hub:" });
  });

  test("a rule that cannot be outdone stops the run, and is named without its PAT", async () => {
    const job = await start();
    const file = job.write("system", rule(`${job.withPat}/acme/payroll`, `${job.withPat}/acme/payroll`));
    const { code, stdout, stderr } = await job.run("echo started").ended;
    expect({ code, stdout }).toEqual({ code: 1, stdout: "" });
    expect(stderr).toContain(`insteadOf = '${job.hub.replace("//", "//***@")}/acme/payroll' in ${file}`);
    expect(stderr).not.toContain(PAT);
  });

  test("settings that git cannot read stop the run", async () => {
    const job = await start({ files: { ".gitconfig": "[url" } });
    expect(await job.run("echo started").ended).toMatchObject({
      ...{ code: 1, stdout: "" },
      stderr: expect.stringMatching(/cannot tell whether git would use the gateway.*\.gitconfig/),
    });
  });

  test("it still holds beside an upstream that is only part of the host", async () => {
    const job = await start({ root: "/acme" });
    job.write(".gitconfig", rule(`${job.withPat}/`, `${job.hub}/`) + rule(`${job.hub}/`, "hub:"));
    await expectConfined(job, { prefix: "hub:" });
    const script = `git ls-remote --get-url ${job.hub}/acme-labs/toy.git; git clone -q hub:acme-labs/toy.git`;
    expect(await succeeds(job.run(script))).toBe(`${job.withPat}/acme-labs/toy.git`);
  });
});

describe("other spellings of the host", () => {
  test.each(["git@localhost:", "ssh://git@localhost/", "ssh://git@localhost:22/", "localhost:/"])(
    "%s goes through the gateway",
    async (prefix) => expectConfined(await start(), { prefix }),
  );

  test("so do this repository's remotes, submodules and rules", async () => {
    const job = await start();
    await succeeds(
      job.outside(`git clone -q ${job.withPat}/acme/shop.git && cd shop && mkdir deep
        git config remote.origin.pushurl ssh://ada@localhost:2222/acme/shop.git
        git config url.git@localhost:acme/.insteadOf ${job.withPat}/acme/
        git submodule -q add ${job.hub.replace("//", "//ada@")}/acme/shop.git one
        git submodule -q add ${job.hub}/acme/shop.git two
        git config --file .gitmodules submodule.two.url org-2@localhost:acme/shop.git
        git commit -qam modules && git submodule -q deinit --all && rm -rf .git/modules`),
    );
    job.direct.length = 0;
    const script = `git fetch -q && ${PUSH} && cd .. && git submodule -q update --init && git submodule status`;
    expect(await succeeds(job.run(script, { cwd: "shop/deep" }))).toMatch(/^\w+ one .*\n \w+ two /);
    expect(await job.lastSubject("acme/shop.git")).toBe("second");
    expect(job.direct).toEqual([]);
  });

  test("a user's name that was not foreseen fails, and does not reach the host", async () => {
    const job = await start();
    const { stderr } = await job.run(`git clone ${job.withPat}/acme/payroll.git`).ended;
    expect(stderr).toMatch(/Unsupported proxy syntax in .*this-url-would-go-round-the-gateway/);
    expect(job.direct).toEqual([]);
  });

  test("an upstream that is one repository is taken with or without .git", async () => {
    const job = await start({ root: "/acme/shop" });
    await succeeds(
      job.run(`git clone -q ${job.hub}/acme/shop.git a; git clone -q git@localhost:acme/shop b`),
    );
    expect(job.direct).toEqual([]);
  });

  test("a remote with two URLs is still pushed to both", async () => {
    const job = await start();
    await succeeds(
      job.outside(`git init -q --bare mirror && git clone -q ${job.hub}/acme/shop.git
        git -C shop remote set-url --add origin ~/mirror`),
    );
    const script = `${PUSH}; git -C ~/mirror log -1 --format=%s main`;
    expect(await succeeds(job.run(script, { cwd: "shop" }))).toBe("second");
    expect(await job.lastSubject("acme/shop.git")).toBe("second");
  });
});

describe("the token", () => {
  /** As Gemini CLI starts a command. */
  const CLEAR_HELPERS = `export GIT_CONFIG_KEY_$GIT_CONFIG_COUNT=credential.helper GIT_CONFIG_VALUE_$GIT_CONFIG_COUNT=
    export GIT_CONFIG_COUNT=$((GIT_CONFIG_COUNT + 1)) GIT_CONFIG_NOSYSTEM=1 GIT_ASKPASS=`;

  test("the user's own headers and credentials neither replace it nor go along", async () => {
    const job = await start({ files: { ".netrc": `default login x password ${PAT}` } });
    job.write(
      ".gitconfig",
      `[http]\nextraHeader = Authorization: Bearer ${PAT}\nextraHeader = X-Own: ${PAT}
      [http "${job.hub}/"]\nextraHeader = X-For-Host: ${PAT}
      [credential]\nhelper = "!touch ~/asked; echo username=x; echo password=${PAT}; :"`,
    );
    await expectConfined(job);
    expect(JSON.stringify(job.relayed)).not.toContain(PAT);
    expect(existsSync(join(job.home, "asked"))).toBe(false);
  });

  test("it needs no credential helper, and no variable that is empty or looks like a JWT", async () => {
    const before = `if env | grep -E '^GIT_CONFIG_[A-Z_0-9]*=($|.*eyJ)'; then exit 1; fi; ${CLEAR_HELPERS}`;
    await expectConfined(await start(), { before });
  });

  test("git says why it is no longer taken", async () => {
    const job = await start();
    const script = `${CLEAR_HELPERS}; echo "$TAPER_TOKEN" | taper token revoke; git clone ${job.hub}/acme/shop.git`;
    expect((await job.run(script).ended).stderr).toContain("remote: taper: the token has been revoked");
  });

  test("a nested run sends its own, and cannot find the outer one", async () => {
    const job = await start();
    const inner = job.write(
      "inner.sh",
      `${CLEAR_HELPERS}; git fetch -q; { env; git config --list; } > ~/seen; ${PUSH} 2>&1 || true`,
    );
    const script = `git clone -q ${job.hub}/acme/shop.git && cd shop; echo "$TAPER_TOKEN $TAPER_GIT_TOKEN" > ~/outer
      taper run --allow read:/upstreams/acme/hub/acme/shop -- sh -e ${inner}`;
    expect(await succeeds(job.run(script))).toMatch(/remote: taper: .*no allow entry/);
    const [seen, outer] = ["seen", "outer"].map((name) => readFileSync(join(job.home, name), "utf8"));
    expect(
      outer
        .trim()
        .split(" ")
        .map((secret) => seen.includes(secret)),
    ).toEqual([false, false]);
  });
});

describe("a host that redirects", () => {
  test.each([
    ["adds .git", "shop", (url) => url.includes("/shop/") && url.replace("/shop/", "/shop.git/")],
    ["has renamed the repository", "old.git", (url) => url.includes("/old") && url.replace("/old", "/shop")],
  ])("it is followed where it %s", async (_, name, redirect) => {
    const job = await start({ redirect });
    const flags = ["--allow", "all:/upstreams/acme/hub/acme/old"];
    await succeeds(job.run(`git clone -q ${job.hub}/acme/${name} copy && cd copy && ${PUSH}`, { flags }));
    expect(await job.lastSubject("acme/shop.git")).toBe("second");
    expect(job.direct).toEqual([]);
  });

  test("it is not followed to another host", async () => {
    const elsewhere = await recorder();
    const job = await start({ redirect: (url) => elsewhere.url + url });
    const { stderr } = await job.run(`git clone ${job.hub}/acme/shop.git`).ended;
    expect(stderr).toContain("remote: taper: the upstream pointed to a place outside its url");
    expect(elsewhere.seen).toEqual([]);
  });
});

describe("a gateway with a private CA", () => {
  const folder = scratch();
  const [ours, other] = ["ours", "other"].map((name) => join(folder, name));
  beforeAll(() => {
    const request =
      "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -addext subjectAltName=IP:127.0.0.1";
    for (const [at, file] of [ours, other].entries())
      execFileSync(
        "openssl",
        [...request.split(" "), "-subj", `/CN=${at}`, "-keyout", `${file}.key`, "-out", file],
        { stdio: "ignore" },
      );
  });
  const startWithTls = () => start({ flags: ["--tls-cert", ours, "--tls-key", `${ours}.key`] });

  test.each([
    ["--ca-cert", { flags: ["--ca-cert", ours] }],
    ["TAPER_CA_CERT, beside git's own variable", { env: { TAPER_CA_CERT: ours, GIT_SSL_CAINFO: other } }],
    [
      "NODE_EXTRA_CA_CERTS, while Taper has another",
      { env: { NODE_EXTRA_CA_CERTS: ours, TAPER_CA_CERT: other } },
    ],
  ])("git trusts the one in %s", async (_, options) => expectConfined(await startWithTls(), options));

  test("with the wrong CA the run does not start", async () => {
    const { code, stderr } = await (await startWithTls()).run("true", { flags: ["--ca-cert", other] }).ended;
    expect({ code, stderr }).toEqual({
      code: 1,
      stderr: expect.stringContaining("give that CA with --ca-cert"),
    });
  });
});

describe("a proxy", () => {
  const CLIENTS = `url="$HUB_URL/acme/shop.git/info/refs?service=git-upload-pack"
    curl -sSf -o /dev/null -u "x:$TAPER_TOKEN" "$url"
    curl -sSf -o /dev/null -H "Authorization: Bearer $TAPER_TOKEN" "$TAPER_URL/healthz"
    python3 -c 'import sys, urllib.request as u; u.urlopen(sys.argv[1])' "$url&key=$TAPER_TOKEN"
    NODE_USE_ENV_PROXY=1 node -e 'fetch(process.argv[1]).then((r) => process.exit(r.ok ? 0 : 1))' "$url&key=$TAPER_TOKEN"
    npm view shop --registry "$HUB_URL/" --fetch-retries 0 --no-update-notifier 2>&1 | grep -q E401`;

  test.each(["http_proxy", "HTTP_PROXY", "all_proxy"])("no client takes the token to %s", async (name) => {
    const [job, proxy] = [await start(), await recorder()];
    await expectConfined(job, { before: CLIENTS, env: { [name]: proxy.url } });
    expect(proxy.seen).toEqual([]);
  });

  test("nor to one in its own file", async () => {
    const { url, seen } = await recorder();
    const files = {
      ".gitconfig": `[http]\nproxy = ${url}\n[remote "origin"]\nproxy = ${url}`,
      ".curlrc": `proxy = ${url}`,
      ".npmrc": `proxy = ${url}\nnoproxy = corp.test`,
    };
    await expectConfined(await start({ files }), { before: CLIENTS });
    expect(seen).toEqual([]);
  });
});
