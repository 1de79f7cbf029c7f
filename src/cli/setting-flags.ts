import { type Command, Option } from "commander";
import type { PathPolicy } from "../access/rules/policy.js";
import type { Configuration, Flags } from "../runtime/node/settings/configuration.js";
import { DEFINITIONS, SETTING_NAMES, type SettingName } from "../settings/definitions.js";
import { readSetting, type SettingSource } from "../settings/load.js";
import { flagFor } from "./output/flag-names.js";

export const PATH_SETTINGS = ["pathPrefix", "ambiguousPaths", "extraMethods"] as const;

/** A flag for each setting: `--secrets-dir`, or as the setting is spelt, `--secretsDir`. */
export function withSettings(command: Command, names: readonly SettingName[] = SETTING_NAMES): Command {
  for (const name of names) {
    const { help, fallback } = DEFINITIONS[name];
    const kebab = flagFor(name);
    const isSwitch = fallback === "true" || fallback === "false";
    for (const flag of new Set([kebab, `--${name}`])) {
      const option = new Option(
        `${flag} ${isSwitch ? "[boolean]" : "<value>"}`,
        fallback ? `${help} (default: ${fallback})` : help,
      );
      command.addOption((isSwitch ? option.preset("true") : option).hideHelp(flag !== kebab));
    }
  }
  return command;
}

/** The settings for paths. They come from flags alone, so that a check gives the same result wherever it runs. */
export function policyOf(flags: Flags): PathPolicy {
  const sources: SettingSource[] = [(name) => flags[name]];
  return Object.fromEntries(PATH_SETTINGS.map((name) => [name, readSetting(name, sources)]));
}

/** Imported late, since it brings the YAML parser with it. */
export async function configurationOf(flags: Flags): Promise<Configuration> {
  const { Configuration } = await import("../runtime/node/settings/configuration.js");
  return new Configuration(flags);
}
