// What the benchmarks need in bulk, made with Taper's own modules because HTTP would take too long.

import { join } from "node:path";
import { parseRule } from "../dist/access/rules/rule.js";
import { loadCodec } from "../dist/issuer/assemble.js";
import { nodeCipher } from "../dist/runtime/node/crypto/cipher.js";
import { connect } from "../dist/runtime/node/store/connect.js";
import { fromOptions, loadSettings } from "../dist/settings/load.js";
import { newId } from "../dist/support/bytes.js";
import { request } from "./load.js";
import { bearer, SECRET_KEY } from "./servers.js";

const codec = await loadCodec(nodeCipher, loadSettings(fromOptions({ secretKey: SECRET_KEY })));

export const now = Math.floor(Date.now() / 1000);
export const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
export const SMALL_RULE = { allow: ["read:acme"], deny: ["delete:*"] };

/** A once re-issued token. */
export function mint(rule = SMALL_RULE, { id = newId(), parentId = newId(), subject = "acme/job" } = {}) {
  const lineage = { credentialId: newId(), keyAndPairIds: [], ancestorIds: [parentId] };
  return codec.seal({
    id,
    subject,
    rule: parseRule(rule),
    issuedAt: now,
    expiresAt: now + 7200,
    lineage,
    bindings: {},
    kind: "access",
  });
}

export function forward(token, uri = "/projects/acme/shop", path = "/check/forwarded/-") {
  return request("GET", path, {
    ...bearer(token),
    "x-forwarded-method": "GET",
    "x-forwarded-uri": uri,
    "x-forwarded-for": "192.0.2.1",
  });
}

export async function forwardsWithNewTokens(count) {
  const requests = [];
  while (requests.length < count) requests.push(forward(await mint()));
  return requests;
}

/** Fills a table of the store in `folder`. */
export async function seed(folder, table, count, makeRow) {
  const store = await connect(`sqlite:${join(folder, "data/taper.db")}`, true);
  await store.db.driver.write({ sql: "pragma cache_size = -1000000", parameters: [] });
  for (let done = 0; done < count; done += 50_000) {
    await store.db.atomically(
      store.db.insertMany(
        table,
        times(Math.min(50_000, count - done), (i) => makeRow(done + i)),
      ),
    );
  }
  await store.db.driver.read({ sql: "pragma wal_checkpoint(truncate)", parameters: [] }, "lookup");
  await store.close();
}
