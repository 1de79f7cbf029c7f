import { defineConfig } from "vitest/config";

const shared = { testTimeout: 300_000, hookTimeout: 300_000, globalSetup: "test/support/global-setup.ts" };

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      { test: { name: "main", include: ["test/**/*.test.ts"], exclude: ["test/system/**"], ...shared } },
      // One file at a time, since several need the ports that the examples and docs name.
      { test: { name: "system", include: ["test/system/*.test.ts"], fileParallelism: false, ...shared } },
    ],
  },
});
