import { expect, test } from "vitest";
import { succeeds, taperCommand } from "../support/processes.js";

const FAR = 4_102_444_800;
const line = (second, fields) => JSON.stringify({ time: `2020-01-01T00:00:${second}.000Z`, ...fields });
const issued = (second, tokenId, more) =>
  line(second, { event: "issued", what: "access", subject: "acme/ci", tokenId, expiresAt: FAR, ...more });
const LINES = [
  issued(10, "root", { label: "nightly" }),
  issued(11, "build", { parentId: "root", expiresAt: 1_577_836_815 }),
  issued(12, "deploy", { parentId: "root", label: 'x"\u001b[2J\nrevoked' }),
  issued(13, "step", { parentId: "deploy" }),
  issued(14, "check", { parentId: "root" }),
  issued(15, "stray", { parentId: "older", subject: "corp/bob" }),
  line(20, { event: "revoked", what: "token", target: "deploy" }),
  line(21, { event: "revoked", what: "token", target: "build" }),
  line(22, { event: "revoked", what: "organization", target: "corp" }),
  issued(23, "anew", { subject: "corp/bob" }),
];
const TREE = `root  acme/ci  until 2100-01-01T00:00:00Z  "nightly"
├─ build  acme/ci  expired 2020-01-01T00:00:15Z
├─ deploy  acme/ci  revoked  "x\\"\\u001b[2J\\nrevoked"
│  └─ step  acme/ci  revoked
└─ check  acme/ci  until 2100-01-01T00:00:00Z
stray  corp/bob  revoked  child of older
anew  corp/bob  until 2100-01-01T00:00:00Z
`;
const tree = (input, ...flags) => taperCommand(["audit", "tree", ...flags], { input });

test.each([
  ["after the greeting", `taper: listening on http://127.0.0.1:8080\n${LINES.join("\n")}\n`],
  ["joined out of order, and twice", [...LINES, ...LINES].reverse().join("\n")],
  ["as PowerShell saves it", Buffer.from(`\ufeff${LINES.join("\r\n")}`, "utf16le")],
  ["with a collector's prefix", LINES.map((text) => `taper-1  | ${text}`).join("\n")],
])("draws a log %s", async (_, input) => {
  expect(await tree(input).ended).toMatchObject({ code: 0, stdout: TREE, stderr: "" });
});

test("counts broken lines, and keeps the one that follows a torn one", async () => {
  const torn = `${LINES[0].slice(0, 50)}${LINES[0]}`;
  const broken = [issued(30, 7), `{"time":"${"x".repeat(3_000_000)}`, issued(31, "far", { expiresAt: 1e99 })];
  expect(await tree([...LINES.slice(1), torn, ...broken].join("\n")).ended).toMatchObject({
    code: 0,
    stdout: TREE,
    stderr: "taper: standard input: skipped 4 broken lines, starting with line 10\n",
  });
});

test("warns of a legacy code page, and of an event that it does not know", async () => {
  const lines = [issued(10, "a", { label: "nächtlich" }), issued(11, "b", { event: "Issued" })];
  const { stderr } = await tree(Buffer.from(lines.join("\n"), "latin1")).ended;
  expect(stderr).toMatch(/skipped 1 broken line, starting with line 2\n.*line 1 has garbled/);
});

test("--from picks a family, which still dies with its ancestors", async () => {
  expect(await succeeds(tree(LINES.join("\n"), "--from", "step"))).toBe(
    "step  acme/ci  revoked  child of deploy",
  );
  const circle = [issued(10, "a", { parentId: "b" }), issued(11, "b", { parentId: "a" })].join("\n");
  expect((await succeeds(tree(circle, "--from", "a"))).split("\n")).toHaveLength(2);
});

test.each([
  [LINES.join("\n"), ["--from", "nobody"], "no token or pair with the id 'nobody'"],
  ["some other file", [], "has no audit lines"],
  ["", ["missing.log"], "missing.log: ENOENT"],
])("names the cause when there is nothing to draw (%#)", async (input, flags, cause) => {
  expect(await tree(input, ...flags).ended).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(cause),
  });
});

const allowed = (tokenId, method, path, more) =>
  line(25, { event: "allowed", what: "request", subject: "acme/ci", tokenId, method, path, ...more });

test("--calls shows each token's requests, also for a token whose issue is not in the log", async () => {
  const log = [
    allowed("root", "GET", "/a", { status: 200 }),
    ...LINES.slice(0, 2),
    allowed("root", "GET", "/a", { status: 200 }),
    allowed("root", "GET", "/a", { status: 502 }),
    allowed("build", "PUT", "/b\u001b[2J", { sla: "dev" }),
    allowed("unlogged", "POST", "/c", { parentId: "root", label: "helper", status: 201 }),
  ].join("\n");
  expect(await tree(log, "--calls").ended).toMatchObject({
    stderr: "",
    stdout: `root  acme/ci  until 2100-01-01T00:00:00Z  "nightly"
│  GET /a  200  2 times
│  GET /a  502
├─ build  acme/ci  expired 2020-01-01T00:00:15Z
│     PUT /b\\u001b[2J  SLA "dev"
└─ unlogged  acme/ci  "helper"
      POST /c  201
`,
  });
  expect(JSON.parse(await succeeds(tree(log, "--calls", "--json", "--from", "unlogged")))).toMatchObject({
    state: "unknown",
    calls: [{ method: "POST", path: "/c", status: 201, count: 1 }],
  });
});

test("rule learn covers a job and its descendants, and no other job", async () => {
  const calls = [
    allowed("root", "GET", "/a", { label: "nightly" }),
    allowed("step", "PUT", "/b", { parentId: "deploy", label: "another label" }),
    allowed("anew", "DELETE", "/c", { subject: "corp/bob" }),
  ];
  const learn = (lines, ...flags) =>
    taperCommand(["rule", "learn", ...flags], { input: lines.join("\n") }).ended;
  expect(await learn([...calls, ...LINES], "--label", "nightly")).toMatchObject({
    stdout: "read:/a\nwrite:/b\n",
    stderr: "",
  });
  const { stdout } = await learn(calls, "--from", "deploy", "--json");
  expect(JSON.parse(stdout)).toEqual({ accessRule: { allow: ["write:/b"], deny: [] } });
  // Only the issuer's log tells that "deploy", which made no call, is a child of "root".
  expect(await learn(calls, "--from", "root")).toMatchObject({
    stdout: "read:/a\n",
    stderr: expect.stringContaining("join Taper's audit log"),
  });
  expect(await learn(calls, "--label", "nobody")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("no allowed request of that job"),
  });
});

test("--calls shows what the gateway refused, and rule learn leaves it out", async () => {
  const refused = (tokenId, more) =>
    allowed(tokenId, "DELETE", "/b", { event: "refused", what: "denied", ...more });
  const byIssuer = refused("root", { method: undefined, path: undefined, route: "/guard" });
  const log = [
    LINES[0],
    allowed("root", "GET", "/a"),
    refused("root"),
    refused("root"),
    byIssuer,
    refused("other"),
  ].join("\n");
  expect(await succeeds(tree(log, "--calls"))).toBe(`root  acme/ci  until 2100-01-01T00:00:00Z  "nightly"
   GET /a
   DELETE /b  refused (denied)  2 times
other  acme/ci
   DELETE /b  refused (denied)`);
  expect(await succeeds(taperCommand(["rule", "learn"], { input: log }))).toBe("read:/a");
});
