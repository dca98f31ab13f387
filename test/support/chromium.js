import { chromium } from 'playwright-core';
import { pathOf } from './programs.js';

/** This list replaces Playwright's. */
const FEATURES_OFF = [
  // Those of Playwright's that steady its clicks, or keep the browser from calling home.
  'AvoidUnnecessaryBeforeUnloadCheckSync',
  'DestroyProfileOnBrowserClose',
  'HttpsUpgrades',
  'HttpsFirstBalancedModeAutoEnable',
  'PaintHolding',
  'AimEnabled',
  'LensOverlay',
  'MediaRouter',
  'NetworkTimeServiceQuerying',
  'OptimizationHints',
  'PreconnectToSearch',
  // A third of the browser's time goes in renderers that no test looks at.
  'InitialWebUI',
  'PreloadTopChromeWebUI',
  'RenderDocument',
  'SpareRendererForSitePerProcess',
  'WebUIOmniboxAimPopup',
  'WebUIOmniboxPopup',
];

export function startChromium() {
  const args = [
    '--disable-gpu',
    '--disable-quic',
    '--disable-smooth-scrolling',
    `--disable-features=${FEATURES_OFF}`,
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost',
  ];
  return chromium.launch({ executablePath: pathOf('chromium'), args });
}
