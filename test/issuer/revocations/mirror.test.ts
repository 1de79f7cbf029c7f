import { expect, test } from "vitest";
import { lineageOf } from "../../../src/access/grant.js";
import { RevocationLookup } from "../../../src/issuer/revocations/lookup.js";
import { RevocationMirror } from "../../../src/issuer/revocations/mirror.js";

const GENERATION = 5;
const grant = {
  id: "own",
  subject: "acme/ada",
  lineage: {
    ...lineageOf("credential", GENERATION),
    keyAndPairIds: ["key", "pair"],
    ancestorIds: ["parent"],
  },
};

/** Node's view and a Worker's, of a store that has this one revocation. */
async function viewsOf(id, generation) {
  const table = {
    from: async () => [[1, id, 2 ** 32, generation]],
    incarnation: async () => "",
    findMany: async (ids) => new Map(ids.includes(id) ? [[id, generation ?? Infinity]] : []),
  };
  const mirror = new RevocationMirror(table, 30, () => 0);
  await mirror.catchUp();
  return { mirror, lookup: new RevocationLookup(table, 1, () => 0) };
}

test.each([
  ["its own id", "own", null, true],
  ["its parent", "parent", null, true],
  ["its pair", "pair", null, true],
  ["its key", "key", null, true],
  ["its credential", "credential", null, true],
  ["another token", "other", null, false],
  ["its id under its subject", "acme/ada own", null, true],
  ["its parent's id under its subject", "acme/ada parent", null, true],
  ["its id under another subject", "acme/bob own", null, false],
  ["its key's id under its subject", "acme/ada key", null, false],
  ["its subject", "acme/ada", GENERATION + 1, true],
  ["its organisation", "acme/", GENERATION + 1, true],
  ["everything", "/", GENERATION + 1, true],
  ["everything, before it was issued", "/", GENERATION, false],
  ["another subject", "acme/bob", GENERATION + 1, false],
  ["another organisation", "corp/", GENERATION + 1, false],
])("both views judge a token alike, after a revocation of %s", async (_, id, generation, revoked) => {
  const { mirror, lookup } = await viewsOf(id, generation);
  expect({ mirror: mirror.isRevoked(grant), lookup: await lookup.isRevoked(grant) }).toEqual({
    mirror: revoked,
    lookup: revoked,
  });
});
