// Each setting comes from a flag, else the environment, else a file of its own name in `secretsDir`.

import { existsSync, readdirSync } from "node:fs";
import { join, parse, resolve } from "node:path";
import { SETTING_NAMES, type SettingName, type Settings } from "../../settings/definitions.js";
import {
  environmentName,
  fromEnvironment,
  fromOptions,
  loadSettings,
  readSetting,
  type SettingSource,
  type Snapshot,
  snapshotOf,
} from "../../settings/load.js";
import { nearestName, quote } from "../../support/text.js";
import { readIfPresent } from "./files.js";

export type Flags = Readonly<Partial<Record<SettingName, string>>>;

const PREFIX = "TAPER_";
const CLIENT_VARIABLES = /^TAPER_(URL|USER|PASSWORD|TOKEN|API_KEY)$/;

function nearMiss(name: string, stem: string, spell: (setting: SettingName) => string): string[] {
  const near = nearestName(stem, SETTING_NAMES) as SettingName | undefined;
  return near && spell(near) !== name
    ? [`${quote(name)} is not a setting; did you mean ${spell(near)}?`]
    : [];
}

export class Configuration {
  readonly secretsDir: string;
  readonly #overrides: SettingSource[];

  constructor(flags: Flags) {
    this.#overrides = [(name) => flags[name], fromEnvironment(process.env)];
    this.secretsDir = resolve(readSetting("secretsDir", this.#overrides));
  }

  fileOf(name: SettingName): string {
    return join(this.secretsDir, name);
  }

  /** Whether a flag or the environment hides the setting's file. */
  isOverridden(name: SettingName): boolean {
    return this.#overrides.some((source) => source(name) !== undefined);
  }

  /** Reads the files afresh. */
  snapshot(): Snapshot {
    return snapshotOf(...this.#overrides, (name) => readIfPresent(this.fileOf(name)));
  }

  load(): Settings {
    return loadSettings(fromOptions(this.snapshot()));
  }

  /** Variables and files that look meant as settings and are not. */
  nearMisses(): string[] {
    const variables = Object.keys(process.env).filter(
      (name) => name.startsWith(PREFIX) && !CLIENT_VARIABLES.test(name),
    );
    const files = existsSync(this.secretsDir) ? readdirSync(this.secretsDir) : [];
    return [
      ...variables.flatMap((name) => nearMiss(name, name.slice(PREFIX.length), environmentName)),
      ...files
        .filter((name) => !name.startsWith("."))
        .flatMap((name) => nearMiss(name, parse(name).name, String)),
    ];
  }
}
