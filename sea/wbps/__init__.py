"""Water booster pumps, by a gain-scheduled PI and a choice by tank pressure."""
