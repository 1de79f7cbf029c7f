// An issuer on Workers: jose, a hasher in JavaScript, and revocations looked up in D1.

import { argon2id } from "@noble/hashes/argon2.js";
import type { Observer } from "../../contract/audit.js";
import { assembleIssuer } from "../../issuer/assemble.js";
import type { Issuer } from "../../issuer/issuer.js";
import { RevocationLookup } from "../../issuer/revocations/lookup.js";
import type { Settings } from "../../settings/definitions.js";
import { type D1Binding, d1Driver } from "../../store/d1.js";
import { openStore } from "../../store/store.js";
import type { Clock } from "../../support/clock.js";
import { invalid } from "../../support/errors.js";
import type { Argon2id } from "../../support/password-hash.js";
import { joseCipher } from "../../token/jose-cipher.js";
import { fetchGet, refuseProviderFiles } from "./provider-get.js";

/** Deployed Workers refuse more, though local workerd does not: https://github.com/cloudflare/workerd/issues/1346 */
const MOST_PBKDF2_ITERATIONS = 100_000;

/** Synchronous on purpose: an isolate then holds one hash's memory at a time, and needs no queue. */
export const portableArgon2id: Argon2id = async (password, { memoryKiB, passes, lanes, salt, length }) =>
  argon2id(password, salt, { m: memoryKiB, t: passes, p: lanes, dkLen: length });

interface Options {
  readonly settings: Settings;
  readonly clock: Clock;
  readonly observer: Observer;
  readonly binding: string | D1Binding | undefined;
  readonly mayCreate: boolean;
}

export async function startIssuer({
  settings,
  clock,
  observer,
  binding,
  mayCreate,
}: Options): Promise<Issuer> {
  if (typeof binding === "string") throw invalid("store: on Workers it is a D1 binding, or none");
  if (!settings.secretKey && settings.secretPasswordToKeyIterations > MOST_PBKDF2_ITERATIONS) {
    throw invalid(`secretPasswordToKeyIterations: Workers allow at most ${MOST_PBKDF2_ITERATIONS}`);
  }
  refuseProviderFiles(settings.identityProviders);
  const format = mayCreate ? (settings.storeFormat ?? "auto") : undefined;
  const store = binding && (await openStore(d1Driver(binding), mayCreate, format));
  const state = store && {
    store,
    revocations: new RevocationLookup(store.revocations, settings.revocationLag, () => clock.elapsed()),
  };
  return assembleIssuer({
    settings,
    clock,
    observer,
    state,
    cipher: joseCipher,
    argon2id: portableArgon2id,
    get: fetchGet,
  });
}
