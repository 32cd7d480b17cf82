// Drives the scriptable OCPP simulator (Apache-2.0): node charge_point.js URL
// The simulator speaks the protocol. It has no car, so this script adds one that follows the profiles which it is sent.
// Each line that it prints is a JSON event. A line "unplug" on its input ends the session.
const { ChargepointOcpp16Json } = require("em-ocpp-chargepoint-simulator/build/src/chargepoint");

const MAX_W = 7360;
const profiles = new Map();
const point = new ChargepointOcpp16Json();
let transactionId = null;
let registerWh = 1377;
let isOpen = false;
let isPlugged = true;

const say = (event, more) => console.log(JSON.stringify({ event, ...more }));
const now = () => new Date().toISOString();
const status = (name) => point.sendStatusNotification({ connectorId: 1, errorCode: "NoError", status: name });

function powerW() {
  const valid = [...profiles.values()].filter((each) => !each.validTo || Date.parse(each.validTo) > Date.now());
  const profile = valid.find((each) => each.chargingProfilePurpose === "TxProfile") ?? valid[0];
  return Math.min(profile?.chargingSchedule.chargingSchedulePeriod[0].limit ?? MAX_W, MAX_W);
}

point.answerGetConfiguration((request) => {
  const configurationKey = [{ key: "ChargingScheduleAllowedChargingRateUnit", readonly: true, value: "Power" }];
  point.sendResponse(request.uniqueId, { configurationKey });
});
point.answerChangeConfiguration((request) => point.sendResponse(request.uniqueId, { status: "Accepted" }));
point.registeredCallbacks.set("SetChargingProfile", {
  cb: (request) => {
    const profile = request.payload.csChargingProfiles;
    profiles.set(profile.chargingProfileId, profile);
    point.sendResponse(request.uniqueId, { status: "Accepted" });
    say("profile", { profile });
  },
});
point.onClose(() => (isOpen = false));
process.stdin.on("data", () => (isPlugged = false));

async function begin() {
  say("boot", await point.sendBootnotification({ chargePointVendor: "peer", chargePointModel: "1" }));
  await status("Preparing");
  await point.sendAuthorize({ idTag: "PEER-CARD" });
  const started = await point.startTransaction({ connectorId: 1, idTag: "PEER-CARD", meterStart: 1377, timestamp: now() });
  transactionId = started.transactionId;
  say("start", started);
  await status("Charging");
}

async function sample() {
  registerWh += powerW() / 3600;
  const sampledValue = [{ value: Math.round(registerWh) }, { value: powerW(), measurand: "Power.Active.Import", unit: "W" }];
  await point.meterValues({ connectorId: 1, transactionId, meterValue: [{ timestamp: now(), sampledValue }] });
}

async function main() {
  while (isPlugged) {
    try {
      if (!isOpen) {
        await point.connect(process.argv[2]);
        isOpen = true;
      }
      // A call that is cut off by the central system's death is never answered.
      await Promise.race([transactionId === null ? begin() : sample(), point.sleep(3000)]);
    } catch {
      isOpen = false;
    }
    say("power", { kw: powerW() / 1000 });
    await point.sleep(1000);
  }
  await point.stopTransaction({ transactionId, meterStop: Math.round(registerWh), timestamp: now() });
  await status("Available");
  say("stop");
}

process.on("unhandledRejection", () => {});
main();
