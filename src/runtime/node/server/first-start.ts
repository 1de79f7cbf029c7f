// Creates what a first start lacks, and works out the command that gets a first token.

import { existsSync, mkdirSync, readFileSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { ADMIN } from "../../../access/names.js";
import { createFirstAdmin, hasHadAdmin } from "../../../issuer/directory/first-admin.js";
import type { Settings } from "../../../settings/definitions.js";
import { fromOptions, readSetting, type Snapshot } from "../../../settings/load.js";
import type { Store } from "../../../store/store.js";
import { newId } from "../../../support/bytes.js";
import { invalid, messageOf } from "../../../support/errors.js";
import { verifyPassword } from "../../../support/password-hash.js";
import { nodeArgon2id } from "../crypto/argon2.js";
import { openConfiguredStore } from "../observed-issuer.js";
import { notice } from "../observing/log.js";
import type { Configuration } from "../settings/configuration.js";
import { newKeyText } from "../settings/key-rotation.js";
import { createSecretFile } from "../settings/secret-files.js";
import { DEFAULT_STORE, sqliteFile } from "../store/connect.js";

const GENERATED = ["secretKey", "storageKey", "adminPassword"] as const;

function generate(configuration: Configuration, name: (typeof GENERATED)[number], value: string): void {
  try {
    mkdirSync(configuration.secretsDir, { recursive: true, mode: 0o700 });
    if (createSecretFile(configuration.fileOf(name), `${value}\n`))
      notice(`created ${configuration.fileOf(name)}`);
  } catch (error) {
    const problem = `${name}: is not set and cannot be created (${messageOf(error)})`;
    // A read-only mount may well hold just the one key; Taper can serve without the others.
    if (name === "secretKey") throw invalid(problem);
    notice(`warning: ${problem}`);
  }
}

/** One random id, or two if that is too short. Two always suffice, since `minPasswordLength` has a limit. */
function newPassword({ minPasswordLength }: Settings): string {
  const id = newId();
  return id.length < minPasswordLength ? id + newId() : id;
}

async function holdsSealedKeys({ facts, providerKeys }: Store): Promise<boolean> {
  return (await facts.get("signingKey")) !== undefined || providerKeys.any();
}

/** Gives the secrets that were unset, as they stand afterwards. */
async function generateMissing(
  configuration: Configuration,
  settings: Settings,
  store: Store | undefined,
): Promise<Snapshot> {
  if (!settings.secretKey && !settings.secretPassword) generate(configuration, "secretKey", newKeyText());
  if (store && !settings.storageKey) {
    if (await holdsSealedKeys(store))
      notice("warning: storageKey: is missing, and the store has keys sealed under it");
    else generate(configuration, "storageKey", newKeyText());
  }
  const lacksAdmin = store ? !(await hasHadAdmin(store)) : !settings.users;
  if (lacksAdmin && !settings.adminPassword) generate(configuration, "adminPassword", newPassword(settings));
  // Read from the files, since a process that started at the same moment may have written them first.
  return configuration.snapshot(GENERATED.filter((name) => settings[name] === undefined));
}

function shellQuote(text: string): string {
  return /^[\w.:/-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

/** curl's `-u` argument. It names where the password is, if that one still works, and never the password. */
async function adminArgument(
  configuration: Configuration,
  { adminPassword }: Settings,
  store: Store | undefined,
): Promise<string> {
  if (!adminPassword) return "ORG/USER";
  const hash = (await store?.users.find(ADMIN))?.passwordHash ?? "";
  if (store && !(await verifyPassword(nodeArgon2id, adminPassword, hash))) {
    notice("adminPassword counts on the first start only; 'taper admin reset-password' sets another");
    return "system/admin";
  }
  const file = configuration.fileOf("adminPassword");
  if (process.env.TAPER_ADMIN_PASSWORD === adminPassword) return '"system/admin:$TAPER_ADMIN_PASSWORD"';
  // A pipe, such as /dev/stdin, cannot be read again.
  const isFile = statSync(file, { throwIfNoEntry: false })?.isFile();
  const catGivesIt = isFile && readFileSync(file, "utf8").replace(/\n+$/, "") === adminPassword;
  return catGivesIt ? `"system/admin:$(cat ${shellQuote(file)})"` : "system/admin";
}

export interface Prepared {
  /** The settings that were found, with `generated` read into them. */
  readonly settings: Settings;
  readonly generated: Snapshot;
  /** Open, and the caller's to close. */
  readonly store: Store | undefined;
  greeting(url: string): string;
}

export async function prepare(configuration: Configuration, found: Settings): Promise<Prepared> {
  for (const text of configuration.nearMisses()) notice(`warning: ${text}`);
  const file = sqliteFile(found.store ?? DEFAULT_STORE);
  if (file && !existsSync(file) && (found.secretKey || found.secretPassword)) {
    notice(
      `starting a new database at ${resolve(file)}; it knows of no revocation made earlier under this key`,
    );
  }
  const store = await openConfiguredStore(found);
  try {
    const generated = found.generateSecrets ? await generateMissing(configuration, found, store) : {};
    const secrets = GENERATED.map((name) => [
      name,
      found[name] ?? readSetting(name, [fromOptions(generated)]),
    ]);
    const settings: Settings = { ...found, ...Object.fromEntries(secrets) };
    if (store) await createFirstAdmin(store, nodeArgon2id, settings);
    const user = await adminArgument(configuration, settings, store);
    const hint = (url: string): string =>
      settings.secretKey || settings.secretPassword
        ? `Get a token with:\n  curl -u ${user} -X POST ${shellQuote(`${url}/login`)}`
        : "Tokens are off, since neither secretKey nor secretPassword is set.";
    return { settings, generated, store, greeting: (url) => `Taper is listening on ${url}\n${hint(url)}\n` };
  } catch (error) {
    await store?.close();
    throw error;
  }
}
