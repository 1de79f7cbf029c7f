// The real app on real SQLite, less what would cost more than all the rest: the socket, the Fetch API's streams,
// and Argon2id.

import { createHash } from "node:crypto";
import { decide } from "../../../src/access/rules/decide.js";
import { readCredentials } from "../../../src/contract/credentials.js";
import { credentialHeaders, originOf } from "../../../src/contract/incoming.js";
import { buildApp } from "../../../src/http/app.js";
import { assembleIssuer, loadCodec } from "../../../src/issuer/assemble.js";
import { authenticate } from "../../../src/issuer/authentication/authenticate.js";
import { createFirstAdmin } from "../../../src/issuer/directory/first-admin.js";
import { RevocationMirror } from "../../../src/issuer/revocations/mirror.js";
import { nodeCipher } from "../../../src/runtime/node/crypto/cipher.js";
import { connect } from "../../../src/runtime/node/store/connect.js";
import { fromOptions, loadSettings } from "../../../src/settings/load.js";
import { migrate } from "../../../src/store/migrations.js";
import { sweepOnce } from "../../../src/store/sweep.js";
import { TaperError } from "../../../src/support/errors.js";
import { SETTINGS } from "../../support/api.js";
import { identityProviders } from "../../support/inline-provider.js";
import { LIFE, SIGNED_AUDIENCE } from "./universe.js";

const UNTHROTTLED = 1_000_000;

const quickHash = async (password, { salt }) => createHash("sha256").update(salt).update(password).digest();

/** Stands in for the global Response. */
export class PlainResponse {
  constructor(body, { status, headers }) {
    this.body = body;
    this.status = status;
    this.headers = headers;
  }
}

const incomingOf = (headers, body = "") => ({
  header: (name) => headers[name],
  peer: "127.0.0.1",
  body: async () => Buffer.from(body),
});

function settingsOf({ policy, ring }) {
  const [secretKey, ...previousSecretKeys] = ring.map((n) => n.toString(16).padStart(64, "0"));
  return loadSettings(
    fromOptions({
      ...SETTINGS,
      ...policy,
      secretKey,
      previousSecretKeys,
      identityProviders,
      signedAudiences: SIGNED_AUDIENCE,
      defaultLifetime: LIFE.default,
      maxLifetime: LIFE.max,
      accessTokenExpiration: LIFE.access,
      refreshTokenExpiration: LIFE.refresh,
      apiTokenLifetime: LIFE.api,
      signedTokenLifetime: LIFE.signed,
      failedLoginsPerUser: UNTHROTTLED,
      failedLoginsPerAddress: UNTHROTTLED,
      revocationsPerUser: UNTHROTTLED,
      storedTokensPerUser: UNTHROTTLED,
    }),
  );
}

/** Follows the world's `now`, `policy` and `ring`. No time elapses for caches, so none hides a fault by expiring. */
export async function startRig(world) {
  const settings = settingsOf(world);
  const store = await connect("sqlite::memory:", true, 2);
  await createFirstAdmin(store, quickHash, settings);
  const mirror = new RevocationMirror(store.revocations, settings.maxStaleness, () => 0);
  await mirror.catchUp();
  const issuer = await assembleIssuer({
    settings,
    clock: { now: () => world.now * 1000, elapsed: () => 0 },
    observer: { audit() {}, warn: console.warn, fault: console.error },
    cipher: nodeCipher,
    argon2id: quickHash,
    get: () => Promise.reject(new Error("inline keys need no download")),
    state: { store, revocations: mirror },
  });
  const app = buildApp(issuer, (context) => context.env);

  return {
    send: (method, path, headers, body) =>
      app.fetch(
        { method, url: `http://127.0.0.1${path}`, headers: Object.entries(headers) },
        incomingOf(headers, body),
      ),

    /** What a local guard does: gives the grant, or undefined for a refusal. */
    async admit(headers, checkpoint) {
      const head = incomingOf(headers);
      const origin = originOf(head, settings.trustedProxies);
      try {
        return (await authenticate(issuer, readCredentials(credentialHeaders(head)), origin, checkpoint))
          .grant;
      } catch (error) {
        if (error instanceof TaperError) return undefined;
        throw error;
      }
    },

    allows: (grant, probe) => decide(grant.rule, probe).allowed,

    async reloadKeys() {
      issuer.tokens = await loadCodec(nodeCipher, settingsOf(world));
    },

    raiseFormat: () => migrate(store.db, true, 3),

    async sweep() {
      await mirror.forgetExpired(world.now);
      while (await sweepOnce(store.db, world.now));
    },

    close: () => store.close(),
  };
}
