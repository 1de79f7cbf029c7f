import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ADMIN_PASSWORD, asAdmin, SECRET_KEY } from "../support/api.js";
import { identityProviders } from "../support/inline-provider.js";
import { fileOf, managing } from "../support/organization.js";
import { sharedPostgres } from "../support/postgres.js";
import { listening, succeeds, taperCommand } from "../support/processes.js";
import { buildRelease, LAST_RELEASE } from "../support/release.js";
import { ownTaper } from "../support/runtimes.js";
import { scratch } from "../support/scratch.js";

const postgres = sharedPostgres();
const command = ({ url }, ...args) =>
  taperCommand(args, { env: { TAPER_URL: url, TAPER_USER: "system/admin", TAPER_PASSWORD: ADMIN_PASSWORD } });
const keys = (count, key) => ({
  organization: "acme",
  apiKeys: Object.fromEntries(Array.from({ length: count }, (_, i) => [`key${i}`, key])),
});

test("diff exits with 0, 1 or 2, and an interrupted apply loses no secret and can be finished", async () => {
  const taper = await ownTaper("Node");
  const [file, folder] = [fileOf(keys(60, {})), join(scratch(), "new")];
  const codeOf = async (...args) => (await command(taper, "diff", ...args).ended).code;
  expect(await Promise.all([codeOf(file), codeOf(fileOf("users: 1")), codeOf(file, "--prun")])).toEqual([
    1, 2, 2,
  ]);

  const first = command(taper, "apply", file, "--secrets-to", folder);
  await first.sees(/created API key key0/);
  expect(await first.stop("SIGINT")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("apply again"),
  });
  await succeeds(command(taper, "apply", file, "--secrets-to", folder));
  expect(readdirSync(folder).map((name) => name.split(".").at(-1))).toEqual(Array(60).fill("key"));
  expect(await codeOf(file)).toBe(0);
});

test("apply waits when it has used up its revocations for the minute", async () => {
  const taper = await ownTaper("Node", { revocationsPerUser: 1 });
  await managing(taper).apply(keys(2, {}));
  const running = command(taper, "apply", fileOf(keys(2, { accessRule: { allow: "read:acme" } })));
  await running.sees(/waiting: .*too many revocations/);
  const refilling = setInterval(() => taper.elapse(61), 1000);
  const output = await succeeds(running).finally(() => clearInterval(refilling));
  expect(output).toContain("updated API key key1");
});

test.each(["SQLite", "PostgreSQL"])(
  "on %s, diff shows a reader a plan that would be refused, and exits with 2",
  async (database) => {
    const taper = await ownTaper(
      "Node",
      database === "PostgreSQL" ? { store: await postgres.database() } : {},
    );
    const file = {
      organization: "acme",
      roles: { r: { accessRule: { allow: "all:acme" } } },
      users: { ada: { roles: "r" } },
    };
    await managing(taper).apply(file);
    const TAPER_TOKEN = await taper.token(asAdmin, { limitAllow: "read:acme" });
    const diff = (content) =>
      taperCommand(["diff", fileOf(content)], { env: { TAPER_URL: taper.url, TAPER_TOKEN } }).ended;
    const narrower = {
      ...file,
      roles: { r: { accessRule: { allow: "read:acme" } } },
      users: { ada: {}, bob: { roles: "r" } },
    };
    expect(await diff(narrower)).toMatchObject({ code: 1, stderr: "" });
    expect(
      await diff({
        ...narrower,
        workloads: { w: { provider: "gitlub", claims: { sub: "x" }, accessRule: {} } },
      }),
    ).toMatchObject({
      code: 2,
      stdout: expect.stringContaining("+ workload w"),
      stderr: expect.stringContaining("workloads.w: provider: 'gitlub'"),
    });
  },
);

test("the last release takes no part of a diff for a write, and a plan of several steps applies there", async () => {
  const release = await buildRelease(LAST_RELEASE);
  const settings = {
    TAPER_ADMIN_PASSWORD: ADMIN_PASSWORD,
    TAPER_SECRET_KEY: SECRET_KEY,
    TAPER_IDENTITY_PROVIDERS: identityProviders,
  };
  const taper = await listening(release.command(["serve", "--port", "0"], { env: settings }));
  const file = (allow, groups, provider = "ci") =>
    fileOf({
      organization: "acme",
      roles: { r: { accessRule: { allow } } },
      users: { ada: { roles: "r", groups } },
      workloads: { w: { provider, claims: { sub: "x" }, accessRule: {} } },
    });
  const diff = (...args) => command(taper, "diff", file(...args)).ended;
  expect(await diff("read:acme/a", [])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("could not try the plan"),
  });
  expect((await diff("read:acme/a", [], "gitlub")).code).toBe(2);
  expect(await succeeds(command(taper, "export", "acme"))).toBe("organization: acme");
  await succeeds(command(taper, "apply", file("read:acme/a", [])));
  expect(await succeeds(command(taper, "apply", file("read:acme/b", ["g"])))).toBe(
    "narrowed role r, for now\nupdated user ada\nupdated role r",
  );
  expect((await diff("read:acme/b", ["g"])).code).toBe(0);
});
