// Streams a study with nothing but the .proto files, and resumes it if the server goes away.
//
//   npm install && node stream_study.js [HOST:PORT]

import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const definition = protoLoader.loadSync("gridrisk/v1/service.proto", {
  includeDirs: [fileURLToPath(new URL("../../../proto", import.meta.url))],
  keepCase: true,
  longs: Number,
  enums: String,
});
const { ReliabilityService } = grpc.loadPackageDefinition(definition).gridrisk.v1;

// Three units for a load that needs two.
const study = {
  system: {
    horizon: { steps: 8760 },
    buses: [{ name: "town", load_mw: 150 }],
    generators: [
      { name: "gas", bus: "town", capacity_mw: 100, units: 3, outage: { forced_outage_rate: 0.05, mttr_hours: 40 } },
    ],
  },
  settings: { seed: 1, target_coefficient_of_variation: 0.001, progress_interval_seconds: 0.1 },
  adequacy: { sequential: {} },
};

function show({ value, ci95_low, ci95_high }) {
  return `${value.toFixed(2)} h (${ci95_low.toFixed(2)} to ${ci95_high.toFixed(2)})`;
}

async function run(client) {
  let resume_token;
  for (let attempt = 0; ; attempt++) {
    try {
      for await (const { progress, result } of client.RunStudy({ study, resume_token })) {
        if (result) return result;
        if (progress.resume_token?.length) resume_token = progress.resume_token;
        if (progress.indices) console.log(`${progress.samples} years: ${show(progress.indices.lolh)}`);
      }
    } catch (error) {
      if (error.code !== grpc.status.UNAVAILABLE || attempt === 5) throw error;
      await sleep(100 * 2 ** attempt);
    }
  }
}

const client = new ReliabilityService(process.argv[2] ?? "127.0.0.1:50051", grpc.credentials.createInsecure(), {
  "grpc.service_config": JSON.stringify({ loadBalancingConfig: [{ round_robin: {} }] }),
});
try {
  const result = await run(client);
  console.log(`${result.run.stop_reason}: lolh ${show(result.adequacy.indices.lolh)}`);
} finally {
  client.close();
}
