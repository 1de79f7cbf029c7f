import { createHash } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { decide } from "../../src/access/rules/decide.js";
import { parseEntries } from "../../src/access/rules/entry.js";
import { requestLines } from "../../src/contract/request-log.js";
import { succeeds, taperCommand } from "../support/processes.js";
import { scratch } from "../support/scratch.js";

const hashOf = (index) => createHash("sha256").update(String(index)).digest("hex").slice(0, 12);

test.each([
  [
    "files",
    (index) => `/repos/acme/shop/contents/d${index % 50}/e${hashOf(index)}/f${index % 977}/${index}.ts`,
  ],
  [
    "ambiguous",
    (index) => `/api/v4/projects/g${hashOf(index)}%2Fshop/repository/files/src%2F${index}.ts/raw`,
  ],
])(
  "rule learn takes 100,000 different paths (%s), each with its own token, in a heap of 256 MB",
  { timeout: 600_000 },
  async (_, pathOf) => {
    const requests = Array.from({ length: 100_000 }, (_, index) => ({ method: "GET", path: pathOf(index) }));
    const lines = requests.flatMap((request, index) =>
      requestLines({ subject: "acme/ci", tokenId: hashOf(index), label: "nightly" }, [request], 200, 0),
    );
    const log = join(scratch(), "requests.log");
    writeFileSync(log, lines.join("\n"));
    const env = { NODE_OPTIONS: "--max-old-space-size=256" };
    const learnt = await succeeds(taperCommand(["rule", "learn", log, "--label", "nightly"], { env }));
    const rule = { allow: parseEntries(learnt.split("\n"), "allow"), deny: [] };
    const allows = (request) => decide(rule, request, { ambiguousPaths: "every-reading" }).allowed;
    expect(requests.filter((request) => !allows(request))).toEqual([]);
    expect(allows({ method: "GET", path: "/users/acme" })).toBe(false);
  },
);
