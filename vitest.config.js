import { defineConfig } from "vitest/config";

const patience = { testTimeout: 120_000, hookTimeout: 300_000 };

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      { test: { name: "main", include: ["test/**/*.test.ts"], exclude: ["test/system/**"], ...patience } },
      { test: { name: "system", include: ["test/system/*.test.ts"], ...patience } },
    ],
  },
});
