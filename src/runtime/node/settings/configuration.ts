// Each setting comes from a flag, else a variable or the file that its `_FILE` form names,
// else a file of its own name in `secretsDir`.

import { existsSync, lstatSync, readdirSync } from "node:fs";
import { join, resolve } from "node:path";
import { SETTING_NAMES, type SettingName, type Settings } from "../../../settings/definitions.js";
import {
  environmentName,
  fileVariable,
  fromEnvironment,
  fromOptions,
  loadSettings,
  rawSetting,
  readSetting,
  type SettingSource,
  type Snapshot,
  snapshotOf,
} from "../../../settings/load.js";
import { strayFiles, strayVariables } from "../../../settings/near-misses.js";
import { invalid, withErrorPrefix } from "../../../support/errors.js";
import { readIfPresent, readSecretFile } from "./secret-files.js";
import { withoutYaml } from "./yaml-settings.js";

export type Flags = Readonly<Partial<Record<SettingName, string>>>;

/** Going without one of these is never what an empty variable was meant to ask for. */
const NEVER_EMPTY: readonly SettingName[] = ["tlsCert", "tlsKey"];
/** Going without one of these makes Taper start afresh, with a new key or a new store. */
const SELDOM_EMPTY: readonly SettingName[] = ["secretKey", "secretPassword", "storageKey", "store"];

function readNamedFile(path: string, variable: string): Uint8Array {
  return readSecretFile(path, `${variable} names no readable file`);
}

/** A link that leads nowhere is a secret that failed to mount, and must not pass for an unset one. */
function readSettingFile(path: string): Uint8Array | undefined {
  const content = readIfPresent(path);
  if (content === undefined && lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink())
    throw invalid(`${path} is a link to a file that does not exist`);
  return content;
}

function emptyVariable(name: SettingName): string | undefined {
  return [environmentName(name), fileVariable(name)].find((variable) => process.env[variable] === "");
}

function refuseEmpty(name: SettingName): undefined {
  const variable = NEVER_EMPTY.includes(name) && emptyVariable(name);
  if (variable) throw invalid(`${variable} is empty; unset it to serve plain HTTP`);
}

export class Configuration {
  readonly secretsDir: string;
  readonly #flags: Flags;
  readonly #sources: SettingSource[];

  constructor(flags: Flags) {
    // Finds a setting that is given in both forms, even where a flag hides them. It reads no file.
    snapshotOf(fromEnvironment(process.env, () => new Uint8Array()));
    const overrides: SettingSource[] = [(name) => flags[name], fromEnvironment(process.env, readNamedFile)];
    this.secretsDir = resolve(readSetting("secretsDir", overrides));
    this.#flags = flags;
    this.#sources = [...overrides, (name) => readSettingFile(join(this.secretsDir, name)), refuseEmpty];
  }

  /** The file that holds the setting, or would. */
  fileOf(name: SettingName): string {
    return resolve(process.env[fileVariable(name)] || join(this.secretsDir, name));
  }

  /** Whether a flag or a variable gives the value itself, and so hides the setting's file. */
  isOverridden(name: SettingName): boolean {
    return this.#flags[name] !== undefined || Boolean(process.env[environmentName(name)]);
  }

  /** Reads the files afresh. */
  snapshot(names: readonly SettingName[] = SETTING_NAMES): Snapshot {
    const read = (name: SettingName): Snapshot[SettingName] => {
      const raw = rawSetting(name, this.#sources);
      return raw && withErrorPrefix(name, () => withoutYaml(name, raw));
    };
    return Object.fromEntries(names.map((name) => [name, read(name)]));
  }

  load(): Settings {
    return loadSettings(fromOptions(this.snapshot()));
  }

  /** Variables and files that look meant as settings and have no effect. */
  nearMisses(): string[] {
    const files = existsSync(this.secretsDir) ? readdirSync(this.secretsDir) : [];
    const hidden = SETTING_NAMES.filter(
      (name) => files.includes(name) && this.fileOf(name) !== join(this.secretsDir, name),
    );
    const empty = SELDOM_EMPTY.filter((name) => !this.isOverridden(name) && !existsSync(this.fileOf(name)));
    return [
      ...strayVariables(Object.keys(process.env)),
      ...strayFiles(files),
      ...hidden.map(
        (name) => `${join(this.secretsDir, name)} is not read, since ${fileVariable(name)} is set`,
      ),
      ...empty
        .flatMap((name) => emptyVariable(name) ?? [])
        .map((name) => `${name} is empty, so it counts as unset`),
    ];
  }
}
