import { invalid, naming } from "../support/errors.js";
import { nearestName, quote } from "../support/text.js";
import { DEFINITIONS, SETTING_NAMES, type SettingName, type Settings } from "./definitions.js";
import type { RawValue } from "./values.js";

export type SettingSource = (name: SettingName) => RawValue | undefined;

/** Settings as a program gives them: the same text as anywhere else, or the matching JavaScript value. */
export type SettingOptions = {
  readonly [Name in SettingName]?: RawValue | number | boolean | readonly unknown[] | undefined;
};

export function environmentName(name: SettingName): string {
  return `TAPER_${name.replace(/[A-Z]/g, "_$&").toUpperCase()}`;
}

function toRaw(value: unknown): RawValue | undefined {
  if (value === undefined || typeof value === "string" || value instanceof Uint8Array) return value;
  return JSON.stringify(value);
}

/** An empty variable counts as unset, as it does in a shell. */
export function fromEnvironment(environment: Readonly<Record<string, unknown>>): SettingSource {
  return (name) => toRaw(environment[environmentName(name)]) || undefined;
}

export function fromOptions(options: Readonly<Partial<Record<SettingName, unknown>>>): SettingSource {
  const unknown = Object.keys(options).find((name) => !Object.hasOwn(DEFINITIONS, name));
  if (unknown !== undefined) {
    const near = nearestName(unknown, SETTING_NAMES);
    throw invalid(`unknown setting ${quote(unknown)}${near ? `; did you mean ${near}?` : ""}`);
  }
  return (name) => toRaw(options[name]);
}

/** From the first source that has it. */
export function readSetting<Name extends SettingName>(name: Name, sources: SettingSource[]): Settings[Name] {
  const { read, fallback } = DEFINITIONS[name];
  return naming(name, () => {
    const raw =
      sources.reduce<RawValue | undefined>((found, source) => found ?? source(name), undefined) ?? fallback;
    return (raw === undefined ? undefined : read(raw)) as Settings[Name];
  });
}

export function loadSettings(...sources: SettingSource[]): Settings {
  const settings = Object.fromEntries(
    SETTING_NAMES.map((name) => [name, readSetting(name, sources)]),
  ) as Settings;
  if (settings.maxStaleness < settings.revocationLag) {
    throw invalid("maxStaleness: must not be shorter than revocationLag");
  }
  if (!settings.tlsCert !== !settings.tlsKey) throw invalid("tlsCert and tlsKey: set both or neither");
  return settings;
}
