import type { Settings } from "../settings/definitions.js";
import type { Store } from "../store/store.js";
import { invalid } from "../support/errors.js";
import { passwordWarning } from "../support/password-strength.js";
import type { Cipher } from "../token/cipher.js";
import { TokenCodec } from "../token/codec.js";
import { keyWarning, loadKeyRing } from "../token/key-ring.js";
import { loadSigningKeys } from "../token/signing-keys.js";
import type { Get } from "./authentication/identity/download.js";
import { keySourceOf } from "./authentication/identity/key-cache.js";
import { KeyChecker } from "./authentication/key-checker.js";
import { PasswordChecker } from "./authentication/passwords.js";
import { Allowance } from "./authorization/allowance.js";
import { DryRunSlots } from "./directory/dry-run-slots.js";
import { staticDirectory } from "./directory/static-directory.js";
import { logWorkloadWarnings } from "./directory/workload-warnings.js";
import type { Issuer } from "./issuer.js";
import type { Revocations } from "./revocations/revocations.js";

/** What a runtime supplies. */
export interface Parts extends Pick<Issuer, "settings" | "clock" | "observer" | "cipher" | "argon2id"> {
  readonly get: Get;
  /** Undefined under `store=none`. */
  readonly state: { readonly store: Store; readonly revocations: Revocations } | undefined;
}

export async function loadCodec(cipher: Cipher, settings: Settings): Promise<TokenCodec | undefined> {
  const [keys, signingKeys] = [await loadKeyRing(settings), await loadSigningKeys(settings)];
  return keys && new TokenCodec(cipher, keys, signingKeys);
}

function directoryOf({
  state,
  settings,
  argon2id,
}: Parts): Pick<Issuer, "users" | "roles" | "workloads" | "revocations"> {
  if (!state) return staticDirectory(settings, argon2id);
  const listed = (["roles", "users", "workloads"] as const).find((name) => settings[name]);
  if (listed) throw invalid(`${listed}: is read only with store=none`);
  const { users, roles, workloads } = state.store;
  return { users, roles, workloads, revocations: state.revocations };
}

async function identityProvidersOf({
  settings,
  get,
  clock,
  observer,
}: Parts): Promise<Issuer["identityProviders"]> {
  const providers = settings.identityProviders ?? [];
  const sources = await Promise.all(providers.map((provider) => keySourceOf(provider, get, clock, observer)));
  return new Map(sources.map((source) => [source.provider.name, source]));
}

export async function assembleIssuer(parts: Parts): Promise<Issuer> {
  const { settings, clock, observer, cipher, argon2id, state } = parts;
  const adminWarning = settings.adminPassword && passwordWarning(settings.adminPassword, "adminPassword");
  for (const weakness of [keyWarning(settings), adminWarning]) if (weakness) observer.warn(weakness);
  const { users, roles, workloads, revocations } = directoryOf(parts);
  const elapsedMs = (): number => clock.elapsed();
  const issuer: Issuer = {
    settings,
    clock,
    observer,
    cipher,
    argon2id,
    store: state?.store,
    users,
    roles,
    workloads,
    identityProviders: await identityProvidersOf(parts),
    revocations,
    passwords: new PasswordChecker(users, argon2id, settings, elapsedMs, revocations),
    keys: new KeyChecker(state?.store.apiKeys, users, revocations, clock),
    limits: {
      sweeping: new Allowance(settings.revocationsPerUser, "too many revocations by this user", elapsedMs),
      revocations: new Allowance(settings.revocationsPerUser, "too many revocations by this user", elapsedMs),
      passwordChanges: new Allowance(
        settings.revocationsPerUser,
        "too many password changes by this user",
        elapsedMs,
      ),
      storedTokens: new Allowance(
        settings.storedTokensPerUser,
        "too many stored tokens for this user",
        elapsedMs,
      ),
    },
    dryRuns: new DryRunSlots(elapsedMs),
    tokens: await loadCodec(cipher, settings),
    url: settings.issuer,
  };
  if (settings.workloads) await logWorkloadWarnings(issuer);
  return issuer;
}
